//! The page, in Chromium.

use switchd_tests::sdn::Browser;
use switchd_tests::{Process, stdout_of};

use super::{await_culprit, ring};

#[test]
fn operator_signs_in_adds_a_stream_and_sees_the_diagnosis_on_the_topology() {
    let (lab, mut api) = ring();
    let page = &mut Browser::open(&api.url);
    page.await_text("#login", "Sign in");
    for (token, place, expected) in
        [("wrong", "#login", "not the controller's token"), (&api.token(), "#totals", "Streams6/6")]
    {
        page.fill("#login input", token);
        page.click("#login button");
        page.await_text(place, expected);
    }

    page.click("#open-form");
    for (key, text) in [("from", "h1"), ("to", "h3"), ("period", "240ms"), ("size", "100")] {
        page.fill(&format!("#add [name={key}]"), text);
    }
    let markup = "<img src=x onerror=alert(1)>";
    for (name, expected) in [(markup, markup), ("g", "Admitted “g”, with a latency of at most")]
    {
        page.fill("#add [name=name]", name);
        page.click("#add button");
        page.await_text("#answer", expected);
        assert_eq!(page.evaluate("document.querySelectorAll('main img').length"), 0);
    }
    page.await_text("#totals", "Streams7/7");
    page.await_text("#gates .window.chosen", "g: ");
    page.await_text("#events", "stream “g” is admitted");
    assert_eq!(page.evaluate("document.querySelectorAll('#topology .route').length"), 4);

    let _traffic = Process::start(&mut lab.command("run", "--duration 200s"));
    page.await_text("#streams [data-stream=g]", "flowing");
    stdout_of(lab.lab("fault", "s5.s6:delay=60ms"));
    await_culprit(&mut api, "s5", |_| page.click("#diagnose"));
    page.await_text("#diagnosis", "Root cause: s5.eth2, delay");
    page.await_text("#topology .culprit text", "s5");
    assert!(
        page.evaluate("document.querySelectorAll('#topology .chain').length").as_u64() > Some(0)
    );
    page.await_text("#verdict", "alarm");

    stdout_of(lab.lab("link", "s1 s2 down"));
    page.await_text("#topology .label", "down");
    stdout_of(lab.lab("down", ""));
    page.await_text("#connection", "no controller since");
    assert_eq!(page.errors, [""; 0]);
}
