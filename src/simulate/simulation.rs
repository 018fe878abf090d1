//! What the user asked to simulate.

use std::fmt;
use std::str::FromStr;

/// What goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scenario {
    UseAfterFree,
    OutOfBounds,
    Hang,
}

impl Scenario {
    const ALL: [Self; 3] = [Self::UseAfterFree, Self::OutOfBounds, Self::Hang];

    pub fn name(self) -> &'static str {
        match self {
            Self::UseAfterFree => "use-after-free",
            Self::OutOfBounds => "out-of-bounds",
            Self::Hang => "hang",
        }
    }
}

/// The argument of `--simulate`: `SCENARIO[@LABEL]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Simulation {
    pub scenario: Scenario,
    /// The debug label whose first work is guilty. Without one, the layer picks early work.
    pub label: Option<String>,
}

impl Simulation {
    /// The device extensions that the simulated driver provides, with their revisions.
    pub fn device_extensions(&self) -> Vec<(&'static str, u32)> {
        vec![
            ("VK_EXT_device_fault", 2),
            ("VK_AMD_buffer_marker", 1),
            ("VK_EXT_device_address_binding_report", 1),
        ]
    }
}

impl FromStr for Simulation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, label) = text.split_once('@').map_or((text, None), |(name, label)| (name, Some(label)));
        let scenario =
            Scenario::ALL.into_iter().find(|scenario| scenario.name() == name).ok_or_else(|| {
                format!(
                    "there is no scenario {name:?}; choose from {}",
                    Scenario::ALL.map(Scenario::name).join(", ")
                )
            })?;
        if label == Some("") {
            return Err(format!("a debug label must follow the @, as in {name}@Shadows"));
        }
        Ok(Self { scenario, label: label.map(String::from) })
    }
}

impl fmt::Display for Simulation {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.scenario.name())?;
        self.label.iter().try_for_each(|label| write!(out, "@{label}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_as_it_was_written() {
        for text in ["hang", "use-after-free@Particles", "out-of-bounds@Blur @ half size"] {
            assert_eq!(text.parse::<Simulation>().unwrap().to_string(), text);
        }
        assert_eq!("hang@a@b".parse::<Simulation>().unwrap().label.unwrap(), "a@b");
    }

    #[test]
    fn a_mistake_is_answered_with_the_choices() {
        assert!("hung".parse::<Simulation>().unwrap_err().contains("use-after-free, out-of-bounds, hang"));
        assert!("hang@".parse::<Simulation>().unwrap_err().contains("hang@Shadows"));
    }
}
