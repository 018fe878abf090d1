//! A headless Chromium of the test's own, driven through chromedriver's WebDriver protocol on the loopback address.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Program, Running, Sandbox};

const PATIENCE: Duration = Duration::from_secs(180);

pub struct Browser {
    port: u16,
    session: String,
    url: String,
    /// Chromium is in its process group, and so ends with it.
    _driver: Running,
    _home: Sandbox,
}

impl Browser {
    pub fn open(page: &Path) -> Self {
        let home = Sandbox::new();
        let mut driver = home.start(&Program::new("chromedriver").args(["--port=0"]));
        let port = |driver: &Running| {
            driver.stdout().split_once("successfully on port ")?.1.split_once('.')?.0.parse().ok()
        };
        driver.wait_until("chromedriver listened", |driver| port(driver).is_some());
        let port = port(&driver).unwrap();

        // Chromium's own services must reach nothing. The page's requests are logged all the same.
        let mut arguments = vec![
            "--headless",
            "--disable-gpu",
            "--disable-dev-shm-usage",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--no-proxy-server",
            "--remote-debugging-pipe",
        ];
        // SAFETY: `geteuid` touches no memory.
        arguments.extend((unsafe { libc::geteuid() } == 0).then_some("--no-sandbox"));
        let wanted = json!({
            "goog:chromeOptions": { "args": arguments },
            "goog:loggingPrefs": { "browser": "ALL", "performance": "ALL" },
        });
        let session = post(port, "/session", &json!({ "capabilities": { "alwaysMatch": wanted } }));
        let session = format!("/session/{}", session["sessionId"].as_str().unwrap());
        let browser =
            Self { port, session, url: format!("file://{}", page.display()), _driver: driver, _home: home };
        browser.resize(1280, 900);
        browser.command("url", json!({ "url": "about:blank" }));
        browser.log("performance");
        browser.load();
        browser
    }

    pub fn load(&self) {
        self.command("url", json!({ "url": self.url }));
    }

    pub fn resize(&self, width: u32, height: u32) {
        let metrics = json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", metrics);
    }

    /// `light` or `dark`.
    pub fn prefer(&self, scheme: &str) {
        let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
        self.devtools("Emulation.setEmulatedMedia", json!({ "features": features }));
    }

    pub fn load_without_scripts(&self) {
        self.devtools("Emulation.setScriptExecutionDisabled", json!({ "value": true }));
        self.load();
        self.devtools("Emulation.setScriptExecutionDisabled", json!({ "value": false }));
    }

    /// The value of a JavaScript expression.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        self.command("execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The rendered text of each element that fits a CSS selector.
    #[track_caller]
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let all =
            format!("[...document.querySelectorAll({})].map(found => found.innerText)", json!(selector));
        serde_json::from_value(self.evaluate(&all)).unwrap()
    }

    /// The same, joined.
    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        self.texts(selector).join("\n")
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.command(&format!("{}/click", self.element(selector)), json!({}));
    }

    #[track_caller]
    pub fn type_into(&self, selector: &str, keys: &str) {
        self.command(&format!("{}/value", self.element(selector)), json!({ "text": keys }));
    }

    /// Checks that the console is empty, and that nothing but the page was requested, since the last check.
    #[track_caller]
    pub fn assert_quiet(&self) {
        assert_eq!(self.log("browser"), [Value::Null; 0], "the console is not empty");
        let events = self.log("performance").into_iter();
        let mut requested: Vec<_> = events
            .map(|entry| serde_json::from_str::<Value>(entry["message"].as_str().unwrap()).unwrap())
            .filter(|event| event["message"]["method"] == "Network.requestWillBeSent")
            .map(|event| event["message"]["params"]["request"]["url"].clone())
            .collect();
        requested.dedup();
        assert_eq!(requested, [json!(self.url)]);
    }

    fn log(&self, kind: &str) -> Vec<Value> {
        serde_json::from_value(self.command("se/log", json!({ "type": kind }))).unwrap()
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        let found = self.command("element", json!({ "using": "css selector", "value": selector }));
        format!("element/{}", found.as_object().unwrap().values().next().unwrap().as_str().unwrap())
    }

    fn devtools(&self, method: &str, parameters: Value) {
        self.command("goog/cdp/execute", json!({ "cmd": method, "params": parameters }));
    }

    #[track_caller]
    fn command(&self, path: &str, body: Value) -> Value {
        post(self.port, &format!("{}/{path}", self.session), &body)
    }
}

#[track_caller]
fn post(port: u16, path: &str, body: &Value) -> Value {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let body = body.to_string();
    let head = format!("POST {path} HTTP/1.1\r\nHost: localhost:{port}\r\nContent-Length: {}", body.len());
    stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes()).unwrap();

    let mut reader = BufReader::new(stream);
    let head: Vec<_> =
        reader.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    let length =
        head.iter().find_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
    let mut answer = vec![0; length.expect("chromedriver gave no length")];
    reader.read_exact(&mut answer).unwrap();
    let mut answer: Value = serde_json::from_slice(&answer).unwrap();
    assert!(head[0].contains(" 200 "), "{path}: {}", answer["value"]["message"]);
    answer["value"].take()
}
