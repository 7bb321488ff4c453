//! Finds the results of arithmetic whose bits a function could look at.
//!
//! A pass forward links each value on the stack to the instruction that takes it. Passes backward
//! then work as an analysis of liveness does: a local is *watched* at a point if some path from
//! there looks at its bits before it is set again. Whatever this does not understand counts as a
//! look.

use wasmparser::{
    FuncValidator, FunctionBody, Operator, OperatorsReader, ValType, ValidatorResources,
};

use super::{Check, Float, arithmetic};

/// A function whose loops have not settled in so many passes gets a check after all its arithmetic.
const MAX_PASSES: usize = 32;

/// A set of float locals. Those after the first 128 of a function are in no set, and always
/// watched.
type Locals = u128;

/// What an instruction does with values and with control.
enum Role {
    /// It gives the same for every NaN among its operands.
    Blind,
    /// Its result has the bits of an operand.
    Passes,
    Get(Locals),
    Set(Locals),
    Tee(Locals),
    Block,
    Loop,
    If,
    Else,
    /// With the index of the instruction that began the block, unless it ends the function.
    End(Option<usize>),
    Branch {
        depths: Vec<u32>,
        falls_through: bool,
    },
    /// It may look at the bits of its operands.
    Looks,
}

struct Instruction {
    role: Role,
    /// The index of the instruction that takes its result, if that lies in the same basic block.
    taken_by: Option<usize>,
    /// Its check, if it is arithmetic.
    check: Option<Check>,
}

/// The role of an instruction. There is none for a kind of branch that the analysis does not
/// follow.
fn role(operator: &Operator<'_>, sets: &[Locals]) -> wasmparser::Result<Option<Role>> {
    use Operator::*;
    let local = |index: &u32, role: fn(Locals) -> Role| match sets.get(*index as usize) {
        None | Some(0) => Role::Looks,
        Some(set) => role(*set),
    };
    let branch = |depths, falls_through| Role::Branch { depths, falls_through };
    Ok(Some(match operator {
        _ if matches!(arithmetic(operator), Some(Float::F32 | Float::F64)) => Role::Blind,
        F32Eq | F32Ne | F32Lt | F32Gt | F32Le | F32Ge | F64Eq | F64Ne | F64Lt | F64Gt | F64Le
        | F64Ge | I32TruncF32S | I32TruncF32U | I32TruncF64S | I32TruncF64U | I64TruncF32S
        | I64TruncF32U | I64TruncF64S | I64TruncF64U | I32TruncSatF32S | I32TruncSatF32U
        | I32TruncSatF64S | I32TruncSatF64U | I64TruncSatF32S | I64TruncSatF32U
        | I64TruncSatF64S | I64TruncSatF64U | Drop => Role::Blind,
        F32Neg | F32Abs | F64Neg | F64Abs | Select | TypedSelect { .. } => Role::Passes,
        LocalGet { local_index } => local(local_index, Role::Get),
        LocalSet { local_index } => local(local_index, Role::Set),
        LocalTee { local_index } => local(local_index, Role::Tee),
        Block { .. } => Role::Block,
        Loop { .. } => Role::Loop,
        If { .. } => Role::If,
        Else => Role::Else,
        End => Role::End(None),
        Br { relative_depth } => branch(vec![*relative_depth], false),
        BrIf { relative_depth } => branch(vec![*relative_depth], true),
        BrTable { targets } => {
            let depths = targets.targets().chain([Ok(targets.default())]);
            branch(depths.collect::<Result<_, _>>()?, false)
        }
        Return
        | Unreachable
        | ReturnCall { .. }
        | ReturnCallIndirect { .. }
        | ReturnCallRef { .. } => branch(Vec::new(), false),
        Try { .. }
        | TryTable { .. }
        | Delegate { .. }
        | BrOnNull { .. }
        | BrOnNonNull { .. }
        | BrOnCast { .. }
        | BrOnCastFail { .. } => return Ok(None),
        _ => Role::Looks,
    }))
}

/// For each local, the set that holds it alone, which is empty if it is not followed.
fn local_sets(validator: &FuncValidator<ValidatorResources>) -> Vec<Locals> {
    let mut next: Locals = 1;
    let set = |index| match validator.get_local_type(index) {
        Some(ValType::F32 | ValType::F64) => {
            let own = next;
            next <<= 1;
            own
        }
        _ => 0,
    };
    (0..validator.len_locals()).map(set).collect()
}

/// Validates a function, and gives the checks that it needs in order.
pub(super) fn checks(
    body: &FunctionBody<'_>,
    validator: &mut FuncValidator<ValidatorResources>,
) -> wasmparser::Result<Vec<Check>> {
    let mut reader = body.get_binary_reader();
    validator.read_locals(&mut reader)?;
    let sets = local_sets(validator);
    let mut operators = OperatorsReader::new(reader);
    let mut code = Vec::<Instruction>::new();
    // The indices of the instructions that made the values on the stack, and that began each block.
    let mut values = Vec::<usize>::new();
    let mut blocks = Vec::new();
    let mut is_understood = true;
    while !operators.eof() {
        let (operator, offset) = operators.read_with_offset()?;
        let known = role(&operator, &sets)?;
        is_understood &= known.is_some();
        let mut role = known.unwrap_or(Role::Looks);
        let arity = operator.operator_arity(&*validator);
        validator.op(offset, &operator)?;
        let index = code.len();
        match (&mut role, arity) {
            (Role::Block | Role::Loop | Role::If, _) => {
                blocks.push(index);
                values.clear();
            }
            (Role::End(start), _) => {
                *start = blocks.pop();
                values.clear();
            }
            (Role::Else | Role::Branch { .. }, _) | (_, None) => values.clear(),
            (_, Some((operands, results))) => {
                for maker in values.drain(values.len().saturating_sub(operands as usize)..) {
                    code[maker].taken_by = Some(index);
                }
                values.extend(std::iter::repeat_n(index, results as usize));
            }
        }
        let after = operators.original_position();
        let check = arithmetic(&operator).map(|result| Check { after, result });
        code.push(Instruction { role, taken_by: None, check });
    }
    operators.finish()?;
    let has_arithmetic = code.iter().any(|instruction| instruction.check.is_some());
    let seen = (is_understood && has_arithmetic).then(|| seen_results(&code)).flatten();
    let checks = code.into_iter().enumerate().filter_map(|(index, instruction)| {
        instruction.check.filter(|_| seen.as_ref().is_none_or(|seen| seen[index]))
    });
    Ok(checks.collect())
}

/// A block that a pass backward is inside.
struct Block {
    /// What is watched where a branch to the block goes.
    at_label: Locals,
    /// What is watched after the block, or where its `else` begins once the pass has come by that.
    otherwise: Locals,
}

/// For each instruction, whether the bits of its result can be seen.
fn seen_results(code: &[Instruction]) -> Option<Vec<bool>> {
    let mut is_seen = vec![true; code.len()];
    let mut sees_operands = vec![true; code.len()];
    // By the index of each loop's first instruction.
    let mut watched_at_loop: Vec<Locals> = vec![0; code.len()];
    for _ in 0..MAX_PASSES {
        let mut watched: Locals = 0;
        let mut blocks = Vec::<Block>::new();
        let mut has_settled = true;
        for (index, instruction) in code.iter().enumerate().rev() {
            let seen = instruction.taken_by.is_none_or(|taker| sees_operands[taker]);
            is_seen[index] = seen;
            sees_operands[index] = match instruction.role {
                Role::Blind => false,
                Role::Passes => seen,
                Role::Set(local) => watched & local != 0,
                Role::Tee(local) => seen || watched & local != 0,
                _ => true,
            };
            match &instruction.role {
                Role::Get(local) if seen => watched |= local,
                Role::Set(local) | Role::Tee(local) => watched &= !local,
                Role::End(start) => {
                    let own_loop = start.filter(|start| matches!(code[*start].role, Role::Loop));
                    let at_label = own_loop.map_or(watched, |start| watched_at_loop[start]);
                    blocks.push(Block { at_label, otherwise: watched });
                }
                Role::Else => std::mem::swap(&mut watched, &mut blocks.last_mut()?.otherwise),
                Role::If => watched |= blocks.pop()?.otherwise,
                Role::Block => _ = blocks.pop()?,
                Role::Loop => {
                    has_settled &= blocks.pop()?.at_label == watched;
                    watched_at_loop[index] = watched;
                }
                Role::Branch { depths, falls_through } => {
                    watched = if *falls_through { watched } else { 0 };
                    for depth in depths {
                        watched |= blocks.iter().nth_back(*depth as usize)?.at_label;
                    }
                }
                _ => {}
            }
        }
        if has_settled {
            return Some(is_seen);
        }
    }
    None
}
