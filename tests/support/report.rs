//! The output of `vkfault analyze --json`, read as another program would: without vkfault's types.

use std::ops::Deref;

use serde_json::{Value, json};

/// Index it as the JSON document that it is.
pub struct Report(Value);

impl Deref for Report {
    type Target = Value;

    fn deref(&self) -> &Value {
        &self.0
    }
}

impl Report {
    #[track_caller]
    pub fn parse(text: &str) -> Self {
        let report = Self(serde_json::from_str(text).expect("the report is not JSON"));
        assert_eq!(report["schema_version"], 1);
        report
    }

    /// Checks the kind, and that it comes with a summary and evidence.
    #[track_caller]
    pub fn assert_verdict(&self, kind: &str) -> &Self {
        let verdict = &self["verdict"];
        assert_eq!(verdict["kind"], kind);
        for text in [&verdict["summary"], &verdict["confidence"], &verdict["evidence"][0]] {
            assert!(text.as_str().is_some_and(|text| !text.is_empty()), "incomplete verdict: {verdict}");
        }
        self
    }

    /// Checks that the summary and the evidence hold each word.
    #[track_caller]
    pub fn assert_verdict_has(&self, words: &[&str]) -> &Self {
        let text = format!("{} {}", self["verdict"]["summary"], self["verdict"]["evidence"]);
        for word in words {
            let mut found = text.split(|character: char| !character.is_alphanumeric());
            assert!(found.any(|found| found == *word), "the verdict lacks {word:?}: {text}");
        }
        self
    }

    #[track_caller]
    pub fn assert_first_suspect(&self, command: &str, labels: &[&str], pipeline: &str) -> &Self {
        let suspect = &self["suspects"][0];
        let found = json!([suspect["command"], suspect["labels"], suspect["pipeline"]]);
        assert_eq!(found, json!([command, labels, pipeline]), "wrong first suspect");
        self
    }

    /// The addresses of all faults.
    #[track_caller]
    pub fn addresses(&self) -> Vec<&Value> {
        let faults = self["faults"].as_array().expect("no list of faults");
        faults.iter().flat_map(|fault| fault["addresses"].as_array().expect("no list of addresses")).collect()
    }

    /// Checks the likeliest resource at the first fault address.
    #[track_caller]
    pub fn assert_first_resource(&self, name: &str, relation: &str, destroyed: bool) -> &Self {
        let resource = &self.addresses().first().expect("no fault address")["resources"][0];
        let found = json!([resource["name"], resource["relation"], resource["destroyed"]]);
        assert_eq!(found, json!([name, relation, destroyed]), "wrong first resource");
        self
    }
}
