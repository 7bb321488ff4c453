//! Makes a NaN canonical where its bits can be seen.
//!
//! WebAssembly lets arithmetic give a NaN any sign and payload, and processors differ in which. To
//! check each result, as wasmtime can, makes a chain of arithmetic three times as slow. But more
//! arithmetic, a comparison or a conversion to an integer does the same for every NaN. So this
//! module adds a check only after a result that can reach something else, such as a store, a
//! reinterpretation, a `copysign`, a global or a call. No program can tell that from a check after
//! each result. A NaN that is only loaded and stored meets no check, and keeps its bits.

mod visibility;

use wasm_encoder::{Encode, InstructionSink};
use wasmparser::{FuncValidator, FunctionBody, Operator, ValidatorResources};

const NAN_32: u32 = 0x7fc0_0000;
const NAN_64: u64 = 0x7ff8_0000_0000_0000;

/// The type of a result of arithmetic.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Float {
    F32,
    F64,
    F32x4,
    F64x2,
}

/// The type of an instruction's result, if the instruction can make a NaN of any bits.
fn arithmetic(operator: &Operator<'_>) -> Option<Float> {
    use Operator::*;
    Some(match operator {
        F32Add | F32Sub | F32Mul | F32Div | F32Min | F32Max | F32Sqrt | F32Ceil | F32Floor
        | F32Trunc | F32Nearest | F32DemoteF64 => Float::F32,
        F64Add | F64Sub | F64Mul | F64Div | F64Min | F64Max | F64Sqrt | F64Ceil | F64Floor
        | F64Trunc | F64Nearest | F64PromoteF32 => Float::F64,
        F32x4Add | F32x4Sub | F32x4Mul | F32x4Div | F32x4Min | F32x4Max | F32x4Sqrt | F32x4Ceil
        | F32x4Floor | F32x4Trunc | F32x4Nearest | F32x4DemoteF64x2Zero | F32x4RelaxedMadd
        | F32x4RelaxedNmadd | F32x4RelaxedMin | F32x4RelaxedMax => Float::F32x4,
        F64x2Add | F64x2Sub | F64x2Mul | F64x2Div | F64x2Min | F64x2Max | F64x2Sqrt | F64x2Ceil
        | F64x2Floor | F64x2Trunc | F64x2Nearest | F64x2PromoteLowF32x4 | F64x2RelaxedMadd
        | F64x2RelaxedNmadd | F64x2RelaxedMin | F64x2RelaxedMax => Float::F64x2,
        _ => return None,
    })
}

/// A place where a check goes.
struct Check {
    /// The offset in the module just after the arithmetic.
    after: usize,
    result: Float,
}

impl Check {
    /// Writes instructions that replace the value on top of the stack if it is a NaN. The local
    /// `scratch` is a `v128`.
    ///
    /// A scalar is checked as a vector, because a `select` of floats compiles to branches.
    fn encode(&self, scratch: u32, code: &mut Vec<u8>) {
        let check_as = |result, code: &mut Vec<u8>| Self { result, ..*self }.encode(scratch, code);
        match self.result {
            Float::F32 => {
                InstructionSink::new(code).f32x4_splat();
                check_as(Float::F32x4, code);
                InstructionSink::new(code).f32x4_extract_lane(0);
            }
            Float::F64 => {
                InstructionSink::new(code).f64x2_splat();
                check_as(Float::F64x2, code);
                InstructionSink::new(code).f64x2_extract_lane(0);
            }
            Float::F32x4 => {
                let lanes = u128::from(NAN_32) * 0x1_0000_0001;
                let code = &mut InstructionSink::new(code);
                code.local_tee(scratch).v128_const((lanes << 64 | lanes) as i128);
                code.local_get(scratch).local_get(scratch).f32x4_eq().v128_bitselect();
            }
            Float::F64x2 => {
                let lane = u128::from(NAN_64);
                let code = &mut InstructionSink::new(code);
                code.local_tee(scratch).v128_const((lane << 64 | lane) as i128);
                code.local_get(scratch).local_get(scratch).f64x2_eq().v128_bitselect();
            }
        }
    }
}

/// The body of a function, with its checks.
pub(crate) struct CheckedBody {
    pub(crate) bytes: Vec<u8>,
    /// Where each stretch of the original body begins.
    stretches: Vec<Stretch>,
}

struct Stretch {
    /// The offset in `bytes`.
    new: usize,
    /// The offset in the original module.
    original: usize,
}

impl CheckedBody {
    /// Validates a function, and adds its checks.
    pub(crate) fn new(
        body: &FunctionBody<'_>,
        validator: &mut FuncValidator<ValidatorResources>,
    ) -> wasmparser::Result<Self> {
        let checks = visibility::checks(body, validator)?;
        let start = body.range().start;
        let mut checked = Self { bytes: Vec::new(), stretches: Vec::new() };
        let mut copied = start;
        if !checks.is_empty() {
            let locals = body.get_locals_reader()?;
            (locals.get_count() + 1).encode(&mut checked.bytes);
            copied = body.get_operators_reader()?.original_position();
            checked.copy(body, locals.original_position()..copied);
            1u32.encode(&mut checked.bytes);
            wasm_encoder::ValType::V128.encode(&mut checked.bytes);
        }
        for check in checks {
            checked.copy(body, copied..check.after);
            check.encode(validator.len_locals(), &mut checked.bytes);
            copied = check.after;
        }
        checked.copy(body, copied..body.range().end);
        Ok(checked)
    }

    fn copy(&mut self, body: &FunctionBody<'_>, range: std::ops::Range<usize>) {
        let start = body.range().start;
        self.stretches.push(Stretch { new: self.bytes.len(), original: range.start });
        self.bytes.extend_from_slice(&body.as_bytes()[range.start - start..range.end - start]);
    }

    /// The offset in the original module of the instruction at an offset in this body.
    pub(crate) fn original_offset(&self, offset: usize) -> Option<usize> {
        let stretch = self.stretches.iter().rfind(|stretch| stretch.new <= offset)?;
        Some(stretch.original + offset - stretch.new)
    }
}

#[cfg(test)]
mod tests;
