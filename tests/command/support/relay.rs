//! A relay on loopback in front of a server, which overhears, delays or cuts what passes.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// One direction of a connection, and what has come that way.
type Stream = (TcpStream, Vec<u8>);

pub(crate) struct Relay {
    pub(crate) port: u16,
    streams: Arc<Mutex<Vec<Stream>>>,
}

impl Relay {
    /// What the server sends is held up by `delay`. What passes is kept only if there is none.
    pub(crate) fn new(server: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), streams: Arc::default() };
        let streams = relay.streams.clone();
        let pipe = move |from: &TcpStream, to: &TcpStream, wait: Duration| {
            let [mut from, mut to] = [from, to].map(|stream| stream.try_clone().unwrap());
            to.set_nodelay(true).unwrap();
            let (streams, (queue, held)) = (streams.clone(), std::sync::mpsc::channel());
            let index = streams.lock().unwrap().len();
            streams.lock().unwrap().push((from.try_clone().unwrap(), Vec::new()));
            std::thread::spawn(move || {
                let mut buffer = vec![0; 1 << 16];
                while let Ok(length @ 1..) = from.read(&mut buffer) {
                    let bytes = &buffer[..length];
                    streams.lock().unwrap()[index].1.extend(if delay.is_zero() {
                        bytes
                    } else {
                        &[]
                    });
                    let _ = queue.send((Instant::now() + wait, bytes.to_vec()));
                }
            });
            std::thread::spawn(move || {
                let _ = held.into_iter().try_for_each(|(due, bytes)| {
                    std::thread::sleep(due.saturating_duration_since(Instant::now()));
                    to.write_all(&bytes)
                });
                to.shutdown(Shutdown::Both)
            });
        };
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = TcpStream::connect(("127.0.0.1", server)) else { continue };
                pipe(&client, &server, Duration::ZERO);
                pipe(&server, &client, delay);
            }
        });
        relay
    }

    pub(crate) fn flag(&self) -> String {
        format!("--nats=nats://127.0.0.1:{}", self.port)
    }

    pub(crate) fn heard(&self) -> Vec<u8> {
        self.streams.lock().unwrap().iter().flat_map(|(_, bytes)| bytes.clone()).collect()
    }

    /// Drops every connection that it has.
    pub(crate) fn cut(&self) {
        self.streams
            .lock()
            .unwrap()
            .iter()
            .for_each(|(stream, _)| drop(stream.shutdown(Shutdown::Both)));
    }
}
