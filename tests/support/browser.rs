//! A headless browser with one page open.

use std::fs;
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use base64::Engine;
use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio_tungstenite::tungstenite::{self, WebSocket};

use super::{Connection, PATIENCE, eventually, skip};

pub(crate) struct Browser {
    child: Child,
    profile: TempDir,
    /// The DevTools protocol, once a test has needed it.
    tools: Option<WebSocket<TcpStream>>,
}

impl Browser {
    /// Returns nothing, and says so, on a machine without Chromium.
    pub(crate) fn open(url: &str) -> Option<Self> {
        let profile = TempDir::new().unwrap();
        let mut chromium = Command::new("chromium");
        chromium
            .args(["--headless", "--disable-gpu", "--no-first-run", "--remote-debugging-port=0"])
            .args([
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-sync",
            ])
            .args([
                "--disable-quic",
                "--hide-scrollbars",
                "--ignore-certificate-errors",
                "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            ])
            .args(geteuid().is_root().then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .arg(url)
            .process_group(0)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let child = chromium.spawn().ok().or_else(|| skip("chromium"))?;
        Some(Self { child, profile, tools: None })
    }

    /// Goes to a URL, and waits until its page has loaded.
    pub(crate) fn visit(&mut self, url: &str) {
        self.leave(|browser| browser.ask("Page.navigate", &json!({ "url": url })));
    }

    /// Clicks with the mouse on what leads to another page, and waits until that has loaded.
    pub(crate) fn follow(&mut self, selector: &str) {
        self.leave(|browser| browser.click(selector));
    }

    pub(crate) fn click(&mut self, selector: &str) {
        let centre = self.evaluate(&format!(
            "(e => (e.scrollIntoView(), (r => [r.x + r.width / 2, r.y + r.height / 2])(e.getBoundingClientRect())))(document.querySelector({selector:?}))"
        ));
        assert!(centre.is_array(), "there is no {selector} in:\n{}", self.text("body"));
        for kind in ["mousePressed", "mouseReleased"] {
            let event = json!({ "type": kind, "x": centre[0], "y": centre[1], "button": "left", "clickCount": 1 });
            self.ask("Input.dispatchMouseEvent", &event);
        }
    }

    /// Types over what an input holds.
    pub(crate) fn fill(&mut self, selector: &str, text: &str) {
        self.click(selector);
        self.evaluate("document.activeElement.select()");
        self.ask("Input.insertText", &json!({ "text": text }));
    }

    /// Presses and releases Tab or Enter.
    pub(crate) fn key(&mut self, key: &str) {
        let (code, text) = if key == "Tab" { (9, "") } else { (13, "\r") };
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text });
            self.ask("Input.dispatchKeyEvent", &event);
        }
    }

    /// Presses Tab until an element that matches has the focus.
    #[track_caller]
    pub(crate) fn tab_to(&mut self, selector: &str) {
        let is_reached = (0..200).any(|_| {
            self.key("Tab");
            self.evaluate(&format!("document.activeElement.matches({selector:?})")) == true
        });
        assert!(is_reached, "Tab does not reach {selector}");
    }

    /// Has the system prefer `light` or `dark`.
    pub(crate) fn prefer(&mut self, scheme: &str) {
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        self.ask("Emulation.setEmulatedMedia", &features);
    }

    /// What a reader sees in all of the elements that match.
    pub(crate) fn text(&mut self, selector: &str) -> String {
        let all = format!(
            "[...document.querySelectorAll({selector:?})].map(e => e.value || e.innerText).join('\\n')"
        );
        self.evaluate(&all).as_str().unwrap_or_default().into()
    }

    pub(crate) fn evaluate(&mut self, script: &str) -> Value {
        let question = json!({ "expression": script, "returnByValue": true });
        self.ask("Runtime.evaluate", &question)["result"]["value"].take()
    }

    /// Saves the whole page under the target folder, as `tmp/screenshots/NAME.png`.
    pub(crate) fn photograph(&mut self, name: &str, width: u32) {
        let metrics =
            json!({ "width": width, "height": 720, "deviceScaleFactor": 1, "mobile": false });
        self.ask("Emulation.setDeviceMetricsOverride", &metrics);
        let fits = self.evaluate("document.documentElement.scrollWidth <= innerWidth");
        assert_eq!(fits, true, "{name} is wider than {width} pixels");
        let picture = self.ask("Page.captureScreenshot", &json!({ "captureBeyondViewport": true }));
        let png =
            base64::prelude::BASE64_STANDARD.decode(picture["data"].as_str().unwrap()).unwrap();
        let folder = concat!(env!("CARGO_TARGET_TMPDIR"), "/screenshots");
        fs::create_dir_all(folder)
            .and_then(|()| fs::write(format!("{folder}/{name}.png"), png))
            .unwrap();
    }

    fn leave<T>(&mut self, go: impl FnOnce(&mut Self) -> T) {
        self.evaluate("window.isOld = true");
        go(self);
        eventually("the next page", || {
            self.evaluate("!window.isOld && document.readyState") == "complete"
        });
    }

    fn ask(&mut self, method: &str, params: &Value) -> Value {
        let tools = self.tools.get_or_insert_with(|| attach(&self.profile));
        tools
            .send(json!({ "id": 1, "method": method, "params": params }).to_string().into())
            .unwrap();
        loop {
            let mut message: Value =
                serde_json::from_slice(&tools.read().unwrap().into_data()).unwrap();
            if message["id"] == 1 {
                return message["result"].take();
            }
        }
    }
}

fn attach(profile: &TempDir) -> WebSocket<TcpStream> {
    let mut found = None;
    eventually("the browser's page", || {
        let file =
            fs::read_to_string(profile.path().join("DevToolsActivePort")).unwrap_or_default();
        let Some((port, _)) = file.split_once('\n') else { return false };
        let address = ([127, 0, 0, 1], port.parse().unwrap()).into();
        let targets = Connection::new(address).start("GET", "/json", &[], "").reply().json();
        let page = targets.as_array().unwrap().iter().find(|target| target["type"] == "page");
        found = page.map(|page| (address, page["id"].as_str().unwrap().to_owned()));
        found.is_some()
    });
    let (address, page) = found.unwrap();
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    tungstenite::client(format!("ws://{address}/devtools/page/{page}"), stream).unwrap().0
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}
