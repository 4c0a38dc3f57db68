//! A TCP proxy on loopback, through which a test makes the network between a host and a server fail.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;

pub(crate) struct Proxy {
    pub(crate) port: u16,
    network: Arc<Network>,
}

#[derive(Default)]
struct Network {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// The port of loopback that new connections go to.
    to: u16,
    /// How many connections there have been. Each has the count at its start as its number.
    count: usize,
    /// Those with lower numbers pass nothing ever again, and are not closed.
    silent_below: usize,
    /// Bytes wait, as they do between two machines that cannot reach each other.
    is_cut: bool,
    /// The network is cut as soon as a client has sent this.
    cut_after: Option<&'static str>,
    is_gone: bool,
}

impl Proxy {
    /// Passes connections on to this port of loopback.
    pub(crate) fn start(to: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), network: Arc::default() };
        proxy.lead_to(to);
        let network = Arc::clone(&proxy.network);
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut state = network.state.lock().unwrap();
                if state.is_gone {
                    return;
                }
                let Ok(server) = TcpStream::connect(("127.0.0.1", state.to)) else { continue };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let [from, to] = [from, to].map(|stream| stream.try_clone().unwrap());
                    to.set_nodelay(true).unwrap();
                    let network = Arc::clone(&network);
                    let number = state.count;
                    thread::spawn(move || network.relay(number, from, to));
                }
                state.count += 1;
            }
        });
        proxy
    }

    pub(crate) fn lead_to(&self, port: u16) {
        self.network.change(|state| state.to = port);
    }

    /// The same URL, by way of this proxy.
    pub(crate) fn url(&self, direct: &str) -> String {
        let (before, after) = direct.rsplit_once(':').unwrap();
        format!("{before}:{}/{}", self.port, after.split_once('/').unwrap().1)
    }

    /// Has the connections that are open now fall silent. New ones work.
    pub(crate) fn silence(&self) {
        self.network.change(|state| state.silent_below = state.count);
    }

    pub(crate) fn cut(&self) {
        self.network.change(|state| state.is_cut = true);
    }

    /// Lets through the first bytes that have this text, and nothing after them.
    pub(crate) fn cut_after(&self, text: &'static str) {
        self.network.change(|state| state.cut_after = Some(text));
    }

    pub(crate) fn is_cut(&self) -> bool {
        self.network.state.lock().unwrap().is_cut
    }

    pub(crate) fn heal(&self) {
        self.network.change(|state| state.is_cut = false);
    }
}

impl Network {
    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock().unwrap());
        self.changed.notify_all();
    }

    fn relay(&self, number: usize, mut from: TcpStream, mut to: TcpStream) {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let count = from.read(&mut buffer).unwrap_or(0);
            let is_held =
                |state: &mut State| (state.is_cut || number < state.silent_below) && !state.is_gone;
            let mut state = self.changed.wait_while(self.state.lock().unwrap(), is_held).unwrap();
            let is_there = |text: &mut &str| {
                buffer[..count].windows(text.len()).any(|part| part == text.as_bytes())
            };
            state.is_cut = state.cut_after.take_if(is_there).is_some();
            let is_over = count == 0 || state.is_gone;
            drop(state);
            if is_over || to.write_all(&buffer[..count]).is_err() {
                let _ = to.shutdown(Shutdown::Both);
                return;
            }
        }
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.network.change(|state| state.is_gone = true);
        // The listener looks at that when it next accepts.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}
