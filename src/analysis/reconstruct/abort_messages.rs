//! Formats the messages of `VK_KHR_shader_abort`.
//!
//! A payload is whatever the shader chose. GLSL's `abortEXT` makes it a printf format that ends in NUL,
//! then the arguments, each aligned to the size of its components. Anything else is shown as bytes.

const MOST_MESSAGES: usize = 16;
/// Every invocation may abort with the same message, so far more are read than are kept.
const MOST_READ: usize = 4096;
const LONGEST_MESSAGE: usize = 1024;
const MOST_RAW_BYTES: usize = 64;
const WIDEST_FIELD: usize = 64;

/// The distinct messages in order, and whether any were left out.
pub fn messages(mut data: &[u8]) -> (Vec<String>, bool) {
    let mut messages = Vec::new();
    for _ in 0..MOST_READ {
        if data.is_empty() || messages.len() == MOST_MESSAGES {
            break;
        }
        let pair = data.split_first_chunk().and_then(|(&size, rest)| {
            let payload = rest.get(..usize::try_from(u64::from_le_bytes(size)).ok()?)?;
            Some((payload, rest.get(payload.len().next_multiple_of(8)..).unwrap_or_default()))
        });
        let message = pair.map_or_else(|| raw(data), |(payload, _)| message(payload));
        data = pair.map_or(&[], |(_, rest)| rest);
        if !message.is_empty() && !messages.contains(&message) {
            messages.push(message);
        }
    }
    (messages, !data.is_empty())
}

fn message(payload: &[u8]) -> String {
    let mut arguments = Arguments { payload, offset: 0 };
    let is_text =
        |text: &&str| !text.is_empty() && !text.contains(|c: char| c.is_control() && !c.is_whitespace());
    let Some(format) = arguments.string().filter(is_text) else { return raw(payload) };
    let after_format = &payload[arguments.offset..];
    match printf(format, &mut arguments) {
        Some(text) => cut(text.trim_end()),
        None => format!("{} {}", cut(format), raw(after_format)).trim_end().into(),
    }
}

fn cut(text: &str) -> String {
    match text.char_indices().nth(LONGEST_MESSAGE) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.into(),
    }
}

fn raw(bytes: &[u8]) -> String {
    let shown: Vec<_> = bytes.iter().take(MOST_RAW_BYTES).map(|byte| format!("{byte:02x}")).collect();
    match bytes.len() {
        0 => String::new(),
        1..=MOST_RAW_BYTES => format!("[{}]", shown.join(" ")),
        size => format!("[{} ... {size} bytes]", shown.join(" ")),
    }
}

struct Arguments<'a> {
    payload: &'a [u8],
    offset: usize,
}

impl<'a> Arguments<'a> {
    fn string(&mut self) -> Option<&'a str> {
        let text = std::ffi::CStr::from_bytes_until_nul(self.payload.get(self.offset..)?).ok()?;
        self.offset += text.count_bytes() + 1;
        text.to_str().ok()
    }

    fn scalar(&mut self, size: usize) -> Option<u64> {
        let start = self.offset.next_multiple_of(size);
        let mut bytes = [0; 8];
        bytes[..size].copy_from_slice(self.payload.get(start..start + size)?);
        self.offset = start + size;
        Some(u64::from_le_bytes(bytes))
    }
}

/// `None` if the format is not understood, or does not account for the arguments.
fn printf(mut format: &str, arguments: &mut Arguments) -> Option<String> {
    let mut text = String::new();
    while let Some((literal, rest)) = format.split_once('%') {
        text += literal;
        if text.len() > 4 * LONGEST_MESSAGE {
            return Some(text);
        }
        let specifier;
        (specifier, format) = Specifier::parse(rest)?;
        let components: Option<Vec<_>> =
            (0..specifier.components).map(|_| specifier.print(arguments)).collect();
        text += &components?.join(", ");
    }
    // A struct is padded to the alignment of its widest member.
    (arguments.payload.len() <= arguments.offset.next_multiple_of(8)).then(|| text + format)
}

struct Specifier<'a> {
    flags: &'a str,
    width: usize,
    precision: Option<usize>,
    components: usize,
    /// Of one component, in bytes.
    size: usize,
    conversion: char,
}

impl<'a> Specifier<'a> {
    /// Takes the text after a `%`, and returns what follows the specifier too.
    fn parse(text: &'a str) -> Option<(Self, &'a str)> {
        let number = |text: &'a str| {
            let (digits, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
            (digits.parse().unwrap_or(0).min(WIDEST_FIELD), rest)
        };
        let (flags, rest) = text.split_at(text.bytes().take_while(|byte| b"-+ #0".contains(byte)).count());
        let (width, rest) = number(rest);
        let (precision, rest) =
            rest.strip_prefix('.').map(number).map_or((None, rest), |(n, rest)| (Some(n), rest));
        let (components, rest) = rest.strip_prefix('v').map_or((1, rest), number);
        let (size, conversion, rest) = match rest.strip_prefix("ul") {
            // debugPrintf's own spelling of `lu`.
            Some(rest) => (8, 'u', rest),
            None => {
                let mut after = rest.trim_start_matches('l').chars();
                let conversion = after.next()?;
                (if rest.starts_with('l') || conversion == 'p' { 8 } else { 4 }, conversion, after.as_str())
            }
        };
        (1..=4)
            .contains(&components)
            .then_some((Self { flags, width, precision, components, size, conversion }, rest))
    }

    fn print(&self, arguments: &mut Arguments) -> Option<String> {
        let (prefix, digits) = match self.conversion.to_ascii_lowercase() {
            '%' => return Some("%".into()),
            's' => return Some(self.pad("", &cut(arguments.string()?))),
            'c' => return Some(self.pad("", &char::from_u32(arguments.scalar(4)? as u32)?.to_string())),
            'a' | 'e' | 'f' | 'g' => self.float(arguments.scalar(self.size)?),
            _ => self.integer(arguments.scalar(self.size)?)?,
        };
        let text = self.pad(prefix, &digits);
        Some(if self.conversion.is_ascii_uppercase() { text.to_uppercase() } else { text })
    }

    fn sign(&self, negative: bool) -> &'static str {
        let asked = ["+", " "].into_iter().find(|flag| self.flags.contains(flag));
        if negative { "-" } else { asked.unwrap_or_default() }
    }

    fn integer(&self, bits: u64) -> Option<(&'static str, String)> {
        let signed = if self.size == 4 { i64::from(bits as i32) } else { bits as i64 };
        let least = self.precision.unwrap_or(1);
        Some(match self.conversion {
            'd' | 'i' => (self.sign(signed < 0), format!("{:0least$}", signed.unsigned_abs())),
            'u' => ("", format!("{bits:0least$}")),
            'o' => ("", format!("{bits:0least$o}")),
            'x' | 'X' if !self.flags.contains('#') => ("", format!("{bits:0least$x}")),
            'x' | 'X' | 'p' => ("0x", format!("{bits:0least$x}")),
            _ => return None,
        })
    }

    fn float(&self, bits: u64) -> (&'static str, String) {
        let value = if self.size == 4 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits) };
        let (magnitude, precision) = (value.abs(), self.precision.unwrap_or(6));
        let scientific = |precision: usize| {
            let text = format!("{magnitude:.precision$e}");
            let (mantissa, exponent) = text.split_once('e').unwrap_or_default();
            (mantissa.to_owned(), exponent.parse::<i32>().unwrap_or(0))
        };
        let digits = match self.conversion.to_ascii_lowercase() {
            _ if !value.is_finite() => magnitude.to_string().to_lowercase(),
            'f' => format!("{magnitude:.precision$}"),
            'e' => {
                let (mantissa, exponent) = scientific(precision);
                format!("{mantissa}e{exponent:+03}")
            }
            'g' => {
                let decimals = precision.saturating_sub(1);
                match scientific(decimals) {
                    (_, exponent) if (-4..=decimals as i32).contains(&exponent) => {
                        let decimals = (decimals as i32 - exponent) as usize;
                        without_trailing_zeros(&format!("{magnitude:.decimals$}")).into()
                    }
                    (mantissa, exponent) => format!("{}e{exponent:+03}", without_trailing_zeros(&mantissa)),
                }
            }
            _ => hexadecimal(magnitude),
        };
        (self.sign(value.is_sign_negative()), digits)
    }

    fn pad(&self, prefix: &str, body: &str) -> String {
        let width = self.width.saturating_sub(prefix.len());
        match () {
            () if self.flags.contains('-') => format!("{prefix}{body:<width$}"),
            () if self.flags.contains('0') => format!("{prefix}{body:0>width$}"),
            () => format!("{:>1$}", format!("{prefix}{body}"), self.width),
        }
    }
}

fn without_trailing_zeros(number: &str) -> &str {
    if number.contains('.') { number.trim_end_matches('0').trim_end_matches('.') } else { number }
}

/// As `%a` prints a number that is not negative, with every digit.
fn hexadecimal(value: f64) -> String {
    let (biased, fraction) = ((value.to_bits() >> 52) as i32, value.to_bits() & ((1 << 52) - 1));
    let exponent = if value == 0.0 { 0 } else { biased.max(1) - 1023 };
    format!("0x{}p{exponent:+}", without_trailing_zeros(&format!("{}.{fraction:013x}", biased.min(1))))
}
