//! The words after the scenario's name. Each scenario takes the ones it knows.

pub struct Args(Vec<String>);

impl Args {
    pub fn new(words: impl Iterator<Item = String>) -> Self {
        Self(words.collect())
    }

    pub fn flag(&mut self, name: &str) -> bool {
        let position = self.0.iter().position(|word| word == name);
        position.map(|at| self.0.remove(at)).is_some()
    }

    /// The value of `key=VALUE`.
    pub fn value(&mut self, key: &str) -> Option<String> {
        let prefix = format!("{key}=");
        let at = self.0.iter().position(|word| word.starts_with(&prefix))?;
        Some(self.0.remove(at).split_off(prefix.len()))
    }

    /// The choice that `key=NAME` names, or the first one.
    pub fn choice<T: Copy>(&mut self, key: &str, choices: &[(&str, T)]) -> T {
        let Some(value) = self.value(key) else { return choices[0].1 };
        let found = choices.iter().find(|(name, _)| *name == value);
        found.unwrap_or_else(|| panic!("{key} cannot be {value}")).1
    }

    /// A misspelt word would otherwise make a test pass without testing anything.
    pub fn reject_unused(self) {
        assert!(self.0.is_empty(), "unknown arguments: {:?}", self.0);
    }
}
