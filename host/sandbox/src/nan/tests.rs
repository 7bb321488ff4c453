//! Random programs that make NaNs and look at them, against wasmtime's own canonicalisation.

use fastrand::Rng;
use wasmtime::{Config, Engine, Instance, Module, Store};

use crate::rewrite::rewrite;

/// The first bytes of memory hold these as `f64`, and then their high halves as `f32`.
const INPUTS: [u64; 8] = [
    0,
    0x7ff0_0000_0000_0000,
    0xfff0_0000_0000_0000,
    0xbff0_0000_0000_0000,
    0x4008_0000_0000_0000,
    0xfff8_1234_0000_0001,
    0x7ff4_5678_0000_0002,
    0x7fa1_0000_0000_0003,
];
const OUTPUTS: usize = 1024;

struct Program {
    random: Rng,
    stores: usize,
    loops: usize,
}

impl Program {
    fn pick<'a>(&mut self, words: &'a str) -> &'a str {
        self.random.choice(Vec::from_iter(words.split(' '))).unwrap()
    }

    fn local(&mut self, ty: &str) -> String {
        format!("${ty}_{}", self.random.u8(..3))
    }

    fn condition(&mut self, depth: u8) -> String {
        let (ty, test) = (self.pick("f32 f64"), self.pick("eq ne lt gt le ge"));
        match self.random.u8(..4) {
            0 => format!("(i32.trunc_sat_{ty}_s {})", self.value(ty, depth)),
            1 => format!(
                "(i32.lt_s (i32.reinterpret_f32 {}) (i32.const 0))",
                self.value("f32", depth)
            ),
            _ => format!("({ty}.{test} {} {})", self.value(ty, depth), self.value(ty, depth)),
        }
    }

    fn vector(&mut self, depth: u8) -> String {
        let (ty, shape) = if self.random.bool() { ("f32", "f32x4") } else { ("f64", "f64x2") };
        let Some(depth) = depth.checked_sub(1) else {
            return format!("(v128.load (i32.const {}))", 8 * self.random.u8(..10));
        };
        let [a, b, c] = [(); 3].map(|()| self.vector(depth));
        match self.random.u8(..6) {
            0 => format!("({shape}.splat {})", self.value(ty, depth)),
            1 => format!("({shape}.{} {a})", self.pick("sqrt neg abs ceil floor trunc nearest")),
            2 => format!("({} {a})", self.pick("f32x4.demote_f64x2_zero f64x2.promote_low_f32x4")),
            3 => format!("({shape}.{} {a} {b} {c})", self.pick("relaxed_madd relaxed_nmadd")),
            _ => {
                let operation =
                    self.pick("add sub mul div min max pmin pmax relaxed_min relaxed_max");
                format!("({shape}.{operation} {a} {b})")
            }
        }
    }

    fn value(&mut self, ty: &str, depth: u8) -> String {
        let Some(depth) = depth.checked_sub(1) else {
            let input = self.random.usize(..INPUTS.len());
            let at = if ty == "f64" { 8 * input } else { 64 + 4 * input };
            return match self.random.u8(..8) {
                0 => format!("(global.get $global_{ty})"),
                1..4 => format!("({ty}.load (i32.const {at}))"),
                _ => format!("(local.get {})", self.local(ty)),
            };
        };
        let (a, b) = (self.value(ty, depth), self.value(ty, depth));
        match self.random.u8(..16) {
            0 => format!("({ty}.{} {a})", self.pick("neg abs")),
            1 => format!("({ty}.{} {a})", self.pick("sqrt ceil floor trunc nearest")),
            2 => format!("({ty}.copysign {a} {b})"),
            3 => format!("(select {a} {b} {})", self.condition(0)),
            4 => format!("(local.tee {} {a})", self.local(ty)),
            5 => format!("(call $second_{ty} {a} {b})"),
            6 if ty == "f64" => format!("(f64.promote_f32 {})", self.value("f32", depth)),
            6 => format!("(f32.demote_f64 {})", self.value("f64", depth)),
            7 => format!("(if (result {ty}) {} (then {a}) (else {b}))", self.condition(0)),
            8 => format!("(block (result {ty}) (drop (br_if 0 {a} {})) {b})", self.condition(0)),
            9 if ty == "f64" => format!("(f64x2.extract_lane 1 {})", self.vector(depth)),
            9 => format!("(f32x4.extract_lane 1 {})", self.vector(depth)),
            10 => a,
            _ => format!("({ty}.{} {a} {b})", self.pick("add sub mul div min max")),
        }
    }

    /// `labels` counts the enclosing blocks that may be left with no value.
    fn statement(&mut self, depth: u8, labels: u8) -> String {
        let ty = self.pick("f32 f64");
        let size = self.random.u8(..3);
        let value = self.value(ty, size);
        self.stores += 1;
        let at = format!("(i32.const {})", OUTPUTS + 16 * self.stores);
        let label = format!("$label_{}", self.random.u8(..labels));
        let inner = |program: &mut Self| program.statements(depth - 1, labels + 1);
        match self.random.u8(..if depth == 0 { 11 } else { 15 }) {
            0..5 => format!("(local.set {} {value})", self.local(ty)),
            5 => format!("({ty}.store {at} {value})"),
            6 => format!("({ty}.store {at} (local.get {}))", self.local(ty)),
            7 => format!("(global.set $global_{ty} {value})"),
            8 => format!("(v128.store {at} {})", self.vector(size)),
            9 => format!("(br_if {label} {})", self.condition(size)),
            10 => format!("(block (br_table {label} 0 {}))", self.condition(0)),
            11 => format!("(block $label_{labels} {})", inner(self)),
            12 => format!("(if $label_{labels} {} (then {}))", self.condition(size), inner(self)),
            13 => {
                let condition = self.condition(size);
                format!(
                    "(if $label_{labels} {condition} (then {}) (else {}))",
                    inner(self),
                    inner(self)
                )
            }
            _ => {
                self.loops += 1;
                let count = format!("(i32.const {})", 128 + 4 * self.loops);
                format!(
                    "(block $label_{labels} (loop $again {}
                       (i32.store {count} (i32.add (i32.load {count}) (i32.const 1)))
                       (br_if $again (i32.rem_u (i32.load {count}) (i32.const 3)))))",
                    inner(self)
                )
            }
        }
    }

    fn statements(&mut self, depth: u8, labels: u8) -> String {
        (0..self.random.u8(2..6)).map(|_| self.statement(depth, labels)).collect()
    }

    fn module(&mut self) -> Vec<u8> {
        let mut items = String::new();
        let mut locals = String::new();
        for ty in ["f32", "f64"] {
            items += &format!(
                "(global $global_{ty} (mut {ty}) ({ty}.const -nan:0x123))
                 (func $second_{ty} (param {ty} {ty}) (result {ty}) (local.get 1))"
            );
            locals.extend((0..3).map(|n| format!("(local ${ty}_{n} {ty})")));
        }
        let body = String::from_iter(
            (0..4).map(|_| format!("(block $label_0 {})", self.statements(2, 1))),
        );
        let result = self.value("f64", 1);
        let text = format!(
            r#"(module (memory (export "memory") 1) {items}
                 (func (export "run") (result f64) {locals} {body} {result}))"#
        );
        wat::parse_str(text).unwrap()
    }
}

fn engine(canonicalises: bool) -> Engine {
    let mut config = Config::new();
    config.cranelift_nan_canonicalization(canonicalises).relaxed_simd_deterministic(true);
    Engine::new(&config).unwrap()
}

/// The bits of the result, and the memory afterwards.
fn run(engine: &Engine, module: &[u8]) -> (u64, Vec<u8>) {
    let store = &mut Store::new(engine, ());
    let instance = Instance::new(&mut *store, &Module::new(engine, module).unwrap(), &[]).unwrap();
    let memory = instance.get_memory(&mut *store, "memory").unwrap();
    let halves = INPUTS.map(|bits| ((bits >> 32) as u32).to_le_bytes());
    let inputs = [INPUTS.map(u64::to_le_bytes).as_flattened(), halves.as_flattened()].concat();
    memory.write(&mut *store, 0, &inputs).unwrap();
    let function = instance.get_typed_func::<(), f64>(&mut *store, "run").unwrap();
    (function.call(&mut *store, ()).unwrap().to_bits(), memory.data(&*store).into())
}

#[test]
fn no_program_can_tell_it_from_a_check_after_each_result() {
    let cases = std::env::var("NAN_CASES").map_or(150, |cases| cases.parse().unwrap());
    let (plain, reference) = (engine(false), engine(true));
    let mut depend_on_checks = 0;
    for seed in 0..cases {
        let module = Program { random: Rng::with_seed(seed), stores: 0, loops: 0 }.module();
        let expected = run(&reference, &module);
        assert!(run(&plain, &rewrite(&module).unwrap()) == expected, "seed {seed}");
        depend_on_checks += u64::from(run(&plain, &module) != expected);
    }
    assert!(depend_on_checks > cases / 2, "only {depend_on_checks} programs show their NaNs");
}

#[test]
fn a_chain_of_arithmetic_gets_one_check() {
    let module = wat::parse_str(
        "(module (memory 1) (func (param $x f64) (local $y f64)
           (local.set $y (f64.mul (local.get $x) (local.get $x)))
           (loop (br_if 0 (f64.lt (local.tee $y (f64.sqrt (local.get $y))) (local.get $x))))
           (local.set $y (f64.add (f64.neg (f64.div (local.get $y) (local.get $x))) (local.get $y)))
           (f64.store (i32.const 0) (local.get $y))))",
    );
    let rewritten = rewrite(&module.unwrap()).unwrap();
    let constant = super::NAN_64.to_le_bytes().repeat(2);
    assert_eq!(rewritten.windows(16).filter(|bytes| *bytes == constant).count(), 1);
}
