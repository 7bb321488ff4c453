//! A model written in WebAssembly text, for what the SDK would not let a model do.
//!
//! It has one class with no fields, one port `peer` that needs and gives it, and one measure,
//! `value`, which reads a mutable global that it does not export. It first wakes at 1 s.

use wit_component::{ComponentEncoder, StringEncoding};

use crate::support::harness::{Case, root};

#[derive(Default)]
pub(crate) struct Probe {
    /// More fields of the module.
    pub(crate) extra: &'static str,
    /// Runs before the descriptor at 256 is returned.
    pub(crate) describe: &'static str,
    /// Runs as it starts.
    pub(crate) start: &'static str,
    /// Has `$time`, `$until` and `$bytes` of inbox, and may call `$wake` with a time.
    pub(crate) advance: &'static str,
    /// Runs before the list of readings at 640 is returned.
    pub(crate) measures: &'static str,
    pub(crate) encoding: StringEncoding,
}

fn data(at: u32, bytes: impl IntoIterator<Item = u8>) -> String {
    let escaped: String = bytes.into_iter().map(|byte| format!("\\{byte:02x}")).collect();
    format!("(data (i32.const {at}) \"{escaped}\")\n")
}

pub(crate) fn componentize(module: &str, wit: &str, encoding: StringEncoding) -> Vec<u8> {
    let mut module = wat::parse_str(module).unwrap();
    let mut resolve = wit_parser::Resolve::new();
    let package = resolve.push_str("test.wit", wit).unwrap();
    let world = resolve.select_world(&[package], None).unwrap();
    wit_component::embed_component_metadata(&mut module, &resolve, world, encoding).unwrap();
    ComponentEncoder::default().module(&module).unwrap().encode().unwrap()
}

pub(crate) fn wit() -> String {
    std::fs::read_to_string(root().join("wit/federate.wit")).unwrap()
}

impl Probe {
    pub(crate) fn advancing(advance: &'static str) -> Self {
        Self { advance, ..Self::default() }
    }

    pub(crate) fn module(&self) -> String {
        let Self { extra, describe, start, advance, measures, encoding } = self;
        let text = |at, text: &str| match encoding {
            StringEncoding::UTF16 => data(at, text.encode_utf16().flat_map(u16::to_le_bytes)),
            _ => data(at, text.bytes()),
        };
        let words = |at, words: &[u32]| data(at, words.iter().flat_map(|word| word.to_le_bytes()));
        let memory = [
            text(16, "probe"),
            text(32, "token"),
            text(48, "peer"),
            text(64, "value"),
            words(256, &[16, 5, 0, 0, 0, 0, 320, 1, 384, 1, 0, 0, 448, 1]), // descriptor
            words(320, &[32, 5]),                                           // class
            words(384, &[48, 4, 0, 0, 0, 0, 0, 1, 0, 1]),                   // port
            words(448, &[64, 5]),                                           // measure
            words(512, &[0, 0, 1, 0, 1_000_000]),                           // start's result
            words(640, &[656, 1]),                                          // readings
        ]
        .concat();
        let (host, model) = ("hermis:federate/host@1.1.0", "hermis:federate/model@1.1.0");
        format!(
            r#"(module
              (import "{host}" "now" (func $now (param i64 i32) (result i32)))
              (import "{host}" "send" (func $send (param i32 i32 i32 i64 i32 i32 i32)))
              (import "{host}" "observe" (func $observe (param i32 i32 i32 f64)))
              (import "{host}" "log" (func $log (param i32 i32 i32)))
              (import "{host}" "follow" (func $follow (param i32 i32)))
              (import "{host}" "poll" (func $poll (param i32 i64 i32 i32)))
              (import "{host}" "fail" (func $fail (param i32 i32)))
              (memory (export "memory") 1)
              (global $value (mut i64) (i64.const 0))
              {memory} {extra}
              (func $wake (param $time i64)
                (i32.store (i32.const 576) (i32.const 1))
                (i64.store (i32.const 584) (local.get $time)))
              (func $emit (param $delay i64)
                (call $send (i32.const 0) (i32.const 0) (i32.const 0) (local.get $delay)
                  (i32.const 0) (i32.const 0) (i32.const 768)))
              (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32) (i32.const 1024))
              (func (export "{model}#describe") (result i32) {describe} (i32.const 256))
              (func (export "{model}#start")
                (param i32 i32 i64 i64 i64 i32 i64 i32 i32 i32 i32 i32 i32 i32)
                (result i32) {start} (i32.const 512))
              (func (export "{model}#advance") (param $time i64) (param i32) (param $until i64)
                (param i32 i32) (param $bytes i32) (result i32)
                (i32.store (i32.const 576) (i32.const 0))
                {advance}
                (i32.const 576))
              (func (export "{model}#measures") (param i64) (result i32)
                (f64.store (i32.const 672) (f64.convert_i64_u (global.get $value)))
                {measures}
                (i32.const 640)))"#
        )
    }

    pub(crate) fn component(&self) -> Vec<u8> {
        componentize(&self.module(), &wit(), self.encoding)
    }

    pub(crate) fn case(&self) -> Case {
        pair(self.component())
    }
}

/// Two federates of a model, a second apart, for 100 s.
pub(crate) fn pair(component: impl AsRef<[u8]>) -> Case {
    let composite = "experiment.until = '100s'
        limits.timeout = '0.2s'
        federate.a.model = 'probe.wasm'
        federate.b.model = 'probe.wasm'
        link = [{ from = 'a.peer', to = 'b.peer', delay = '1s', return-delay = '1s' }]";
    Case::new(composite).with("probe.wasm", component)
}
