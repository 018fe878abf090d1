//! What the user asked to simulate.

use super::profile::{PROFILES, Profile, Reports};
use std::fmt;
use std::str::FromStr;

/// What goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scenario {
    UseAfterFree,
    OutOfBounds,
    NullPointer,
    Hang,
    /// A hang that the driver puts down to its watchdog.
    WatchdogTimeout,
    OutOfMemory,
    ShaderAbort,
    /// A use after free that the driver masks.
    Recovered,
    /// More of those in every submission than the driver can keep.
    Storm,
    /// Vulkan SC faults of every level and type, of which the last is critical.
    ScFaults,
    /// A critical Vulkan SC fault that blames the program.
    ApiMisuse,
    InvalidInstruction,
}

impl Scenario {
    const ALL: [Self; 12] = [
        Self::UseAfterFree,
        Self::OutOfBounds,
        Self::NullPointer,
        Self::Hang,
        Self::WatchdogTimeout,
        Self::OutOfMemory,
        Self::ShaderAbort,
        Self::Recovered,
        Self::Storm,
        Self::ScFaults,
        Self::ApiMisuse,
        Self::InvalidInstruction,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::UseAfterFree => "use-after-free",
            Self::OutOfBounds => "out-of-bounds",
            Self::NullPointer => "null-pointer",
            Self::Hang => "hang",
            Self::WatchdogTimeout => "watchdog-timeout",
            Self::OutOfMemory => "out-of-memory",
            Self::ShaderAbort => "shader-abort",
            Self::Recovered => "recovered",
            Self::Storm => "storm",
            Self::ScFaults => "sc-faults",
            Self::ApiMisuse => "api-misuse",
            Self::InvalidInstruction => "invalid-instruction",
        }
    }

    /// The drivers that have a way to report it.
    fn profiles(self) -> impl Iterator<Item = &'static Profile> {
        PROFILES.iter().filter(move |profile| match self {
            Self::UseAfterFree | Self::OutOfBounds | Self::NullPointer | Self::Hang => true,
            Self::WatchdogTimeout | Self::ShaderAbort | Self::Recovered | Self::Storm => {
                profile.khr == Some(Reports::ByTheBook)
            }
            Self::OutOfMemory => profile.out_of_memory_code.is_some(),
            Self::ScFaults | Self::ApiMisuse => profile.sc.is_some(),
            Self::InvalidInstruction => matches!(profile.name, "ext" | "khr"),
        })
    }

    /// The profile of that name, or else the scenario's first.
    fn profile(self, name: Option<&str>) -> Result<&'static Profile, String> {
        self.profiles().find(|profile| name.is_none_or(|name| name == profile.name)).ok_or_else(|| {
            let name = name.unwrap_or_default();
            let problem = match PROFILES.iter().any(|profile| profile.name == name) {
                true => format!("the profile {name} cannot report {}", self.name()),
                false => format!("there is no profile {name:?}"),
            };
            let choices = Vec::from_iter(self.profiles().map(|profile| profile.name));
            format!("{problem}; choose from {}", choices.join(", "))
        })
    }
}

/// The argument of `--simulate`: `SCENARIO[:PROFILE][@LABEL]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Simulation {
    pub scenario: Scenario,
    pub profile: &'static Profile,
    /// The debug label whose first work is guilty. Without one, the layer picks early work.
    pub label: Option<String>,
}

fn split(text: &str, separator: char) -> (&str, Option<&str>) {
    text.split_once(separator).map_or((text, None), |(first, rest)| (first, Some(rest)))
}

impl FromStr for Simulation {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (names, label) = split(text, '@');
        let (name, profile) = split(names, ':');
        let scenario =
            Scenario::ALL.into_iter().find(|scenario| scenario.name() == name).ok_or_else(|| {
                format!(
                    "there is no scenario {name:?}; choose from {}",
                    Scenario::ALL.map(Scenario::name).join(", ")
                )
            })?;
        let profile = scenario.profile(profile)?;
        if label == Some("") {
            return Err(format!("a debug label must follow the @, as in {names}@Shadows"));
        }
        Ok(Self { scenario, profile, label: label.map(String::from) })
    }
}

impl fmt::Display for Simulation {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.scenario.name())?;
        if self.scenario.profiles().next() != Some(self.profile) {
            write!(out, ":{}", self.profile.name)?;
        }
        self.label.iter().try_for_each(|label| write!(out, "@{label}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_as_it_was_written() {
        for text in ["hang", "storm", "hang:radv", "use-after-free:anv@a:b", "out-of-bounds@Blur: @ half"] {
            assert_eq!(text.parse::<Simulation>().unwrap().to_string(), text);
        }
        assert_eq!("hang@a@b".parse::<Simulation>().unwrap().label.unwrap(), "a@b");
    }

    #[test]
    fn a_scenario_gets_a_profile_that_can_report_it() {
        let profiles = Scenario::ALL.map(|scenario| scenario.profile(None).unwrap().name);
        assert_eq!(
            profiles,
            ["ext", "ext", "ext", "ext", "khr", "mali", "khr", "khr", "khr", "sc", "sc", "ext"]
        );
    }

    #[test]
    fn a_mistake_is_answered_with_the_choices() {
        for (text, answer) in [
            ("hung", "use-after-free, out-of-bounds, null-pointer, hang"),
            ("hang@", "hang@Shadows"),
            ("hang:", "no profile \"\"; choose from ext, checkpoints"),
            ("out-of-memory:radv", "radv cannot report out-of-memory; choose from mali, anv"),
        ] {
            let error = text.parse::<Simulation>().unwrap_err();
            assert!(error.contains(answer), "{error}");
        }
    }

    #[test]
    fn the_manual_has_a_row_for_every_scenario_and_profile() {
        let manual = include_str!("../../docs/simulation.md");
        for name in Scenario::ALL.map(Scenario::name).into_iter().chain(PROFILES.iter().map(|row| row.name)) {
            assert!(manual.contains(&format!("\n| `{name}` |")), "{name}");
        }
    }
}
