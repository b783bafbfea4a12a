use std::io::{Read, Write};

use super::*;

fn start() -> Dashboard {
    Dashboard::bind(&"0".parse().unwrap()).unwrap().serve(None)
}

fn ask(dashboard: &Dashboard, request: &str) -> String {
    let mut stream = TcpStream::connect(dashboard.local).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn it_listens_on_loopback_unless_told_otherwise() {
    for text in ["", "8080", ":8080", "http://127.0.0.1:8080/"] {
        assert_eq!(text.parse::<Address>().unwrap().host, "127.0.0.1");
    }
    assert_eq!("[::1]:80".parse::<Address>().unwrap().host, "::1");
    assert!("idf-golden".parse::<Address>().is_err());
}

#[test]
fn only_the_page_itself_gets_past_the_controls_guard() {
    let dashboard = start();
    let token = &dashboard.site.token;
    assert!(ask(&dashboard, "GET / HTTP/1.1\r\nHost: localhost:1\r\n\r\n").contains(token));
    assert!(!ask(&dashboard, "GET / HTTP/1.1\r\nHost: other.example\r\n\r\n").contains(token));
    let post = |headers: &str| {
        ask(&dashboard, &format!("POST /control HTTP/1.1\r\nHost: 127.0.0.1:1\r\n{headers}\r\n\r\n"))[9..12]
            .to_owned()
    };
    assert_eq!(post("Origin: http://127.0.0.1:1"), "403");
    assert_eq!(post(&format!("{TOKEN_HEADER}: {token}\r\nOrigin: http://127.0.0.1:2")), "403");
    // Past the guard, it finds that there is no emulator.
    assert_eq!(post(&format!("{TOKEN_HEADER}: {token}\r\nOrigin: http://127.0.0.1:1")), "409");
}

#[test]
fn stalled_browsers_keep_nobody_waiting() {
    let dashboard = start();
    let stalled: Vec<_> =
        (0..2 * MAX_CONNECTIONS).map(|_| TcpStream::connect(dashboard.local).unwrap()).collect();
    dashboard.publish(&[1, 2]);
    assert!(
        ask(&dashboard, "GET /state HTTP/1.1\r\nHost: [::1]\r\n\r\n")
            .ends_with(r#"{"view":[1,2],"channel":null}"#)
    );
    assert!(ask(&dashboard, "nonsense\r\n\r\n").starts_with("HTTP/1.1 400"));
    drop(stalled);
}
