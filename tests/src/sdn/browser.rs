//! Headless Chromium, driven by the DevTools protocol over a pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::wait_until;

/// It is to reach nothing but the page.
const FLAGS: &str = "--headless --remote-debugging-pipe --disable-gpu --disable-quic \
    --no-first-run --disable-background-networking --disable-component-update --disable-sync \
    --disable-dev-shm-usage --no-proxy-server --window-size=1400,1400";

/// The browser with one page, which is closed when this is dropped.
pub struct Browser {
    child: Child,
    replies: BufReader<ChildStdout>,
    session: Option<Value>,
    last_id: u64,
    /// The exceptions that the page has thrown, and what its security policy has refused.
    pub errors: Vec<String>,
    _profile: TempDir,
}

impl Browser {
    /// Opens `url` in the `chromium` on the PATH, or in the program that `CHROMIUM` names.
    pub fn open(url: &str) -> Self {
        let profile = TempDir::new().unwrap();
        let mut child = Command::new("sh")
            .args(["-c", r#"exec "${CHROMIUM:-chromium}" "$@" 3<&0 4>&1 >/dev/null 2>&1"#, "sh"])
            .args(FLAGS.split_whitespace())
            .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
            .arg(format!("--user-data-dir={}", profile.path().display()))
            // Chromium's sandbox refuses to run as root.
            .args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (replies, errors) = (BufReader::new(child.stdout.take().unwrap()), Vec::new());
        let mut browser =
            Self { child, replies, session: None, last_id: 0, errors, _profile: profile };
        let page = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": page["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        browser.call("Runtime.enable", json!({}));
        browser.call("Log.enable", json!({}));
        browser.call("Page.navigate", json!({ "url": url }));
        browser
    }

    fn send(&mut self, method: &str, params: Value) -> std::io::Result<()> {
        self.last_id += 1;
        let mut request = json!({ "id": self.last_id, "method": method, "params": params });
        self.session.iter().for_each(|own| request["sessionId"] = own.clone());
        self.child.stdin.as_ref().unwrap().write_all(format!("{request}\0").as_bytes())
    }

    #[track_caller]
    fn call(&mut self, method: &str, params: Value) -> Value {
        self.send(method, params).expect("chromium is missing; run this through `cargo xtask`");
        loop {
            let mut bytes = Vec::new();
            self.replies.read_until(0, &mut bytes).unwrap();
            assert_eq!(bytes.pop(), Some(0), "chromium has ended");
            let mut message: Value = serde_json::from_slice(&bytes).unwrap();
            if message["id"] == self.last_id {
                return message["result"].take();
            }
            let source = &message["params"]["entry"]["source"];
            if message["method"] == "Runtime.exceptionThrown" || source == "security" {
                self.errors.push(message["params"].to_string());
            }
        }
    }

    /// The value of a JavaScript expression; null if it throws.
    pub fn evaluate(&mut self, expression: &str) -> Value {
        let request = json!({ "expression": expression, "returnByValue": true });
        self.call("Runtime.evaluate", request)["result"]["value"].take()
    }

    /// The text of all the visible elements that `selector` picks.
    pub fn text(&mut self, selector: &str) -> String {
        let all = format!("[...document.querySelectorAll({selector:?})]");
        let visible = ".filter(own => own.checkVisibility()).map(own => own.textContent).join('|')";
        self.evaluate(&(all + visible)).as_str().unwrap_or_default().to_owned()
    }

    /// Waits until that holds `expected`.
    #[track_caller]
    pub fn await_text(&mut self, selector: &str, expected: &str) {
        wait_until(&format!("{selector} shows `{expected}`"), || {
            self.text(selector).contains(expected)
        });
    }

    /// Clicks the middle of an element with the mouse.
    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        let middle = self.evaluate(&format!(
            "{{ const own = document.querySelector({selector:?});
                own.scrollIntoView({{ block: 'center' }});
                const box = own.getBoundingClientRect();
                [box.x + box.width / 2, box.y + box.height / 2] }}"
        ));
        assert!(middle.is_array(), "there is no {selector}");
        for kind in ["mousePressed", "mouseReleased"] {
            let (x, y) = (&middle[0], &middle[1]);
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    /// Types into a field, in place of what it has.
    pub fn fill(&mut self, selector: &str, text: &str) {
        self.evaluate(&format!(
            "{{ const own = document.querySelector({selector:?}); own.focus(); own.select() }}"
        ));
        self.call("Input.insertText", json!({ "text": text }));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the page's errors: {:?}", self.errors);
        }
        // It ends, with all its processes, when its pipe closes.
        self.child.stdin.take();
        _ = std::io::copy(&mut self.replies, &mut std::io::sink());
        _ = self.child.wait();
    }
}
