//! Calls WASI through the bindings that Rust's standard library uses on `wasm32-wasip2`.

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;
use wasip2::cli::{environment, exit, stderr, stdin, stdout};
use wasip2::clocks::{monotonic_clock, wall_clock};
use wasip2::random::{insecure, insecure_seed, random};
use wasip2::sockets::network::IpAddressFamily::Ipv4;
use wasip2::sockets::{instance_network, ip_name_lookup, tcp_create_socket, udp_create_socket};

#[model]
struct Tourist {
    #[port]
    customer: Port<Order, Shipment>,
    #[param(default = "")]
    act: String,
    /// Of random numbers from 0 to 1.
    #[measure]
    mean: Tally,
    /// Draws that came up before.
    #[measure]
    repeats: Total,
    #[measure(computed)]
    clock: Computed,
    seen: std::collections::BTreeSet<u64>,
}

fn print(text: &[u8]) {
    stdout::get_stdout().blocking_write_and_flush(text).expect("it can write");
}

impl Tourist {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.draw(cx);
        Ok(())
    }

    fn draw(&mut self, cx: &mut Context) -> f64 {
        let bytes =
            [random::get_random_bytes(21), insecure::get_insecure_random_bytes(19)].concat();
        let (a, b) = insecure_seed::insecure_seed();
        let words = bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes);
        for word in
            words.chain([a, b, random::get_random_u64(), insecure::get_insecure_random_u64()])
        {
            self.mean.record(cx, word as f64 / u64::MAX as f64);
            self.repeats.add(cx, f64::from(!self.seen.insert(word)));
        }
        (a % 1000) as f64
    }

    fn on_customer(&mut self, cx: &mut Context, _: Order, from: Peer) {
        let quantity = self.draw(cx);
        self.customer.send(cx, from, Shipment::new(cx, quantity));
        match &*self.act {
            "print" => {
                let (head, tail) = "one é\ntwo\n\u{1b}[31m".as_bytes().split_at(5);
                print(head);
                print(tail);
                stderr::get_stderr().write(b"bad \xff\r\n").expect("it can write");
            }
            "clocks" => {
                let sleep = monotonic_clock::subscribe_duration(1 << 60);
                sleep.block();
                let ready = wasip2::io::poll::poll(&[&sleep, &stdin::get_stdin().subscribe()]);
                let wall_clock::Datetime { seconds, nanoseconds } = wall_clock::now();
                cx.info(format!("{} {seconds}.{nanoseconds} {ready:?}", monotonic_clock::now()));
            }
            "reach" => {
                let network = instance_network::instance_network();
                let denials = [
                    tcp_create_socket::create_tcp_socket(Ipv4).err(),
                    udp_create_socket::create_udp_socket(Ipv4).err(),
                    ip_name_lookup::resolve_addresses(&network, "localhost").err(),
                ];
                let counts = [
                    wasip2::filesystem::preopens::get_directories().len(),
                    environment::get_environment().len(),
                    environment::get_arguments().len(),
                ];
                let denials = denials.map(|code| code.map(|code| code.name()));
                cx.info(format!(
                    "{denials:?} {counts:?} {:?}",
                    stdin::get_stdin().blocking_read(1)
                ));
            }
            "exit" => {
                print(b"last words");
                exit::exit(Err(()));
            }
            "flood" => loop {
                print(&[b'x'; 4096]);
            },
            _ => {}
        }
    }

    fn clock(&self, _: &Context) -> f64 {
        monotonic_clock::now() as f64 / 1e9
    }
}
