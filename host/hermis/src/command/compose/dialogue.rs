//! The interactive form of `hermis compose`, in which the user changes the blackboard with one
//! command on each line.

use std::collections::BTreeSet;
use std::io::{BufRead, Write};

use hermis_composite::{Error, count, printable};
use hermis_exchange::compose::{Blackboard, Candidate, Catalogue, End, Fit};
use hermis_report::table::{self, Align};

use super::Target;

/// Only this many choices are listed, until the user says `all`.
const MAX_CHOICES: usize = 8;
const HELP: &str = "  NUMBER, TYPE or NAME   choose that model
  all                    list each model that fits
  why                    say why the others do not
  port FEDERATE.PORT     find a partner for another port
  link PORT PORT         link two ports that are on the board
  set KEY=VALUE          as in demand.quantity=5 or link.0.delay=2d
  show                   show the board
  undo                   take back the last change
  done                   check the composite, and write it if it is sound
  save                   write it as it is
  quit                   leave, and write nothing";

/// A model that the user can choose.
struct Choice<'a> {
    candidate: &'a Candidate,
    /// How the model would be linked. The first model on the board has no link.
    fit: Option<Fit<'a>>,
}

/// A model that cannot be linked to the current port.
struct Rejection<'a> {
    candidate: &'a Candidate,
    reason: String,
}

struct Dialogue<'a> {
    catalogue: &'a Catalogue,
    board: Blackboard<'a>,
    /// The board as it was before each change.
    undo_stack: Vec<Blackboard<'a>>,
    /// The port that the user has picked with `port`, in place of the first that must be linked.
    picked_port: Option<End>,
    /// The type that the first model is to have.
    first_type: Option<String>,
}

fn describe_fit(fit: Fit<'_>) -> String {
    let facts = [
        Some(format!("by its port `{}`", fit.candidate.model.ports[fit.port].name)),
        fit.is_faced[0].then(|| "is the kind wanted".into()),
        (fit.opens > 0).then(|| format!("needs {} of its own", count(fit.opens as u64, "partner"))),
    ];
    Vec::from_iter(facts.into_iter().flatten()).join("; ")
}

impl<'a> Dialogue<'a> {
    /// The port that needs a partner next, if any does.
    fn current_port(&self) -> Option<End> {
        self.picked_port.or(self.board.open_port())
    }

    fn choices(&self) -> Vec<Choice<'a>> {
        match (self.current_port(), &self.first_type) {
            (Some(end), _) => {
                let (fits, _) = self.catalogue.propose(self.board.plug(end));
                fits.into_iter()
                    .map(|fit| Choice { candidate: fit.candidate, fit: Some(fit) })
                    .collect()
            }
            (None, Some(name)) if self.board.federates.is_empty() => {
                let candidates = self.catalogue.named(name).into_iter().flatten();
                candidates.map(|candidate| Choice { candidate, fit: None }).collect()
            }
            _ => Vec::new(),
        }
    }

    fn rejections(&self) -> Vec<Rejection<'a>> {
        let Some(end) = self.current_port() else { return Vec::new() };
        let (_, rejected) = self.catalogue.propose(self.board.plug(end));
        rejected.into_iter().map(|(candidate, reason)| Rejection { candidate, reason }).collect()
    }

    /// Writes the next question, with up to `max_choices` choices.
    fn ask(&self, max_choices: usize, out: &mut impl Write) -> std::io::Result<()> {
        match self.current_port() {
            Some(end) => {
                let (_, candidate, port) = self.board.plug(end);
                let partner = printable(&candidate.model.ports[port].partner);
                writeln!(
                    out,
                    "\n`{}` faces `{partner}`. Choose its partner:",
                    self.board.name(end)
                )?;
            }
            None if !self.board.federates.is_empty() => {
                let free =
                    Vec::from_iter(self.board.free_ports().map(|(end, _)| self.board.name(end)));
                let more = if free.is_empty() {
                    "".into()
                } else {
                    format!(", or `port` to add to one of {}", free.join(", "))
                };
                return writeln!(out, "\nAll required ports are linked. Say `done`{more}.");
            }
            None if self.first_type.is_some() => writeln!(out, "\nChoose the first model:")?,
            None => {
                let mut seen = BTreeSet::new();
                let types = self.catalogue.candidates.iter().map(|it| &*it.model.model_type);
                let types = Vec::from_iter(types.filter(|name| seen.insert(*name))).join(", ");
                return writeln!(out, "\nStart from which type of model? There are: {types}.");
            }
        }
        let choices = self.choices();
        let listed = choices.iter().take(max_choices).zip(1..);
        let rows = listed.map(|(Choice { candidate, fit }, number)| {
            let detail =
                candidate.detail.map(|level| format!("detail {level}")).unwrap_or_default();
            vec![
                format!("{number:>3}"),
                candidate.reference.clone(),
                candidate.model.model_type.clone(),
                detail,
                fit.map(describe_fit).unwrap_or_default(),
            ]
        });
        table::write(&Vec::from_iter(rows), Align::Left, out)?;
        if choices.len() > max_choices {
            writeln!(out, "     and {} more: say `all`", choices.len() - max_choices)?;
        } else if choices.is_empty() {
            writeln!(out, "     None fits. Say `why`, or `undo`.")?;
        }
        Ok(())
    }

    fn write_rejections(&self, out: &mut impl Write) -> std::io::Result<()> {
        let rows = self.rejections().into_iter().map(|Rejection { candidate, reason }| {
            vec![format!("  {}", candidate.reference), reason]
        });
        table::write(&Vec::from_iter(rows), Align::Left, out)
    }

    /// Makes a change that `undo` can take back.
    fn change(
        &mut self,
        change: impl FnOnce(&mut Blackboard<'a>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut next = self.board.clone();
        change(&mut next)?;
        self.undo_stack.push(std::mem::replace(&mut self.board, next));
        self.picked_port = None;
        Ok(())
    }

    /// Takes an answer to the current question, which is a number, a model type or a model's name.
    fn choose(&mut self, answer: &str) -> Result<(), Error> {
        let number = answer.parse::<usize>().ok();
        if self.board.federates.is_empty() && number.is_none() {
            let is_only_match = self.catalogue.named(answer)?.len() == 1;
            self.first_type = Some(answer.into());
            return if is_only_match { self.choose("1") } else { Ok(()) };
        }
        let mut choices = self.choices().into_iter().zip(1..);
        let chosen = choices.find(|(choice, listed_as)| {
            number == Some(*listed_as) || choice.candidate.answers_to(answer)
        });
        let Some((Choice { candidate, fit }, _)) = chosen else {
            let rejection =
                self.rejections().into_iter().find(|it| it.candidate.answers_to(answer));
            return Err(Error::new(
                rejection.map_or(format!("`{answer}` is not one of the choices"), |it| it.reason),
                "`help` lists what you can say",
            ));
        };
        let port = self.current_port();
        self.change(|board| {
            match port.zip(fit) {
                Some((end, fit)) => board.attach(end, fit),
                None => drop(board.add(candidate)),
            }
            Ok(())
        })
    }

    /// Carries out a command that changes the dialogue's state.
    fn apply(&mut self, word: &str, rest: &str) -> Result<(), Error> {
        match word {
            "undo" if self.picked_port.take().is_some() => {}
            "undo" => {
                match self.undo_stack.pop() {
                    Some(board) => self.board = board,
                    None if self.first_type.is_some() => {}
                    None => return Err(Error::new("there is nothing to undo", "choose a model")),
                }
                self.first_type.take_if(|_| self.board.federates.is_empty());
            }
            "port" => self.picked_port = Some(self.board.free_port(rest)?),
            "link" => {
                let (a, b) = rest.split_once(' ').unwrap_or((rest, ""));
                let ends = [self.board.free_port(a)?, self.board.free_port(b.trim())?];
                self.change(|board| board.link(ends))?;
            }
            "set" => self.change(|board| board.set(rest))?,
            _ => self.choose(word)?,
        }
        Ok(())
    }
}

/// Reads commands until the composite is written or the user quits.
pub(super) fn run(
    catalogue: &Catalogue,
    target: &Target<'_>,
    input: &mut impl BufRead,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let mut dialogue = Dialogue {
        catalogue,
        board: Blackboard::default(),
        undo_stack: Vec::new(),
        picked_port: None,
        first_type: None,
    };
    writeln!(
        out,
        "Composing {}. `help` lists what you can say.",
        hermis_composite::printable_path(target.path)
    )?;
    dialogue.ask(MAX_CHOICES, out)?;
    loop {
        let mut line = Vec::new();
        write!(out, "> ").and_then(|()| out.flush())?;
        if input.read_until(b'\n', &mut line)? == 0 {
            let help = "end with `done`, or give `--start TYPE` to be asked nothing";
            return Err(Error::new("the input ended, and nothing was written", help).into());
        }
        let line = String::from_utf8_lossy(&line);
        let (word, rest) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        match word {
            "" => dialogue.ask(MAX_CHOICES, out)?,
            "help" | "?" => writeln!(out, "{HELP}")?,
            "all" => dialogue.ask(usize::MAX, out)?,
            "why" => dialogue.write_rejections(out)?,
            "show" => super::write_board(&dialogue.board, out)?,
            "quit" => return Ok(()),
            "save" => return target.write(&dialogue.board, out),
            "done" => match target.check(&dialogue.board) {
                Ok(_) => return target.write(&dialogue.board, out),
                Err(error) => {
                    writeln!(out, "{error}\nMend that here, or say `save` to write it as it is.")?
                }
            },
            _ => match dialogue.apply(word, rest.trim()) {
                Ok(()) if word == "set" => {}
                Ok(()) => dialogue.ask(MAX_CHOICES, out)?,
                Err(error) => writeln!(out, "{error}")?,
            },
        }
    }
}
