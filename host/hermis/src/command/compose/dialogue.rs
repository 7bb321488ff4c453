//! The user as the controller of the blackboard, a line at a time.

use std::io::{BufRead, Write};

use hermis_composite::{Error, printable};

use super::Target;
use hermis_composite::count;
use hermis_exchange::compose::{Blackboard, Candidate, Catalogue, End, Fit};
use hermis_report::table;

const SHOWN: usize = 8;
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

/// A model to choose, and how it would be linked unless it is the first.
type Choice<'a> = (&'a Candidate, Option<Fit<'a>>);

struct Dialogue<'a> {
    catalogue: &'a Catalogue,
    board: Blackboard<'a>,
    earlier: Vec<Blackboard<'a>>,
    /// The port that the user has turned to, in place of the first that must be linked.
    focus: Option<End>,
    /// The type that the first model is to have.
    first_type: Option<String>,
}

fn remark(fit: Fit<'_>) -> String {
    let facts = [
        Some(format!("by its port `{}`", fit.candidate.model.ports[fit.port].name)),
        fit.is_faced[0].then(|| "is the kind wanted".into()),
        (fit.opens > 0).then(|| format!("needs {} of its own", count(fit.opens as u64, "partner"))),
    ];
    Vec::from_iter(facts.into_iter().flatten()).join("; ")
}

impl<'a> Dialogue<'a> {
    fn port(&self) -> Option<End> {
        self.focus.or(self.board.open_port())
    }

    fn choices(&self) -> Vec<Choice<'a>> {
        match (self.port(), &self.first_type) {
            (Some(end), _) => self
                .catalogue
                .propose(self.board.plug(end))
                .0
                .into_iter()
                .map(|fit| (fit.candidate, Some(fit)))
                .collect(),
            (None, Some(name)) if self.board.federates.is_empty() => {
                self.catalogue.named(name).into_iter().flatten().map(|it| (it, None)).collect()
            }
            _ => Vec::new(),
        }
    }

    fn ask(&self, most: usize, out: &mut impl Write) -> std::io::Result<()> {
        match self.port() {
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
                let mut types = Vec::from_iter(
                    self.catalogue.candidates.iter().map(|it| &*it.model.model_type),
                );
                let mut seen = std::collections::BTreeSet::new();
                types.retain(|name| seen.insert(*name));
                return writeln!(
                    out,
                    "\nStart from which type of model? There are: {}.",
                    types.join(", ")
                );
            }
        }
        let choices = self.choices();
        let rows = choices.iter().take(most).zip(1..).map(|((candidate, fit), number)| {
            let detail =
                candidate.detail.map(|level| format!("detail {level}")).unwrap_or_default();
            vec![
                format!("{number:>3}"),
                candidate.reference.clone(),
                candidate.model.model_type.clone(),
                detail,
                fit.map(remark).unwrap_or_default(),
            ]
        });
        table::write(&Vec::from_iter(rows), usize::MAX, out)?;
        if choices.len() > most {
            writeln!(out, "     and {} more: say `all`", choices.len() - most)?;
        } else if choices.is_empty() {
            writeln!(out, "     None fits. Say `why`, or `undo`.")?;
        }
        Ok(())
    }

    fn why(&self, out: &mut impl Write) -> std::io::Result<()> {
        let others =
            self.port().into_iter().flat_map(|end| self.catalogue.propose(self.board.plug(end)).1);
        table::write(
            &Vec::from_iter(others.map(|(it, reason)| vec![format!("  {}", it.reference), reason])),
            usize::MAX,
            out,
        )
    }

    /// Makes a change that `undo` can take back.
    fn change(
        &mut self,
        change: impl FnOnce(&mut Blackboard<'a>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut next = self.board.clone();
        change(&mut next)?;
        self.earlier.push(std::mem::replace(&mut self.board, next));
        self.focus = None;
        Ok(())
    }

    fn choose(&mut self, answer: &str) -> Result<(), Error> {
        let number = answer.parse::<usize>().ok();
        if self.board.federates.is_empty() && number.is_none() {
            let is_alone = self.catalogue.named(answer)?.len() == 1;
            self.first_type = Some(answer.into());
            return if is_alone { self.choose("1") } else { Ok(()) };
        }
        let mut choices = self.choices().into_iter().zip(1..);
        let Some(((candidate, fit), _)) =
            choices.find(|((it, _), own)| number == Some(*own) || it.answers_to(answer))
        else {
            let others = self
                .port()
                .into_iter()
                .flat_map(|end| self.catalogue.propose(self.board.plug(end)).1);
            let reason =
                others.into_iter().find(|(it, _)| it.answers_to(answer)).map(|(_, reason)| reason);
            return Err(Error::new(
                reason.unwrap_or(format!("`{answer}` is none of the choices")),
                "`help` lists what you can say",
            ));
        };
        let port = self.port();
        self.change(|board| {
            match port.zip(fit) {
                Some((end, fit)) => board.attach(end, fit),
                None => drop(board.add(candidate)),
            }
            Ok(())
        })
    }

    fn act(&mut self, word: &str, rest: &str) -> Result<(), Error> {
        match word {
            "undo" if self.focus.take().is_some() => {}
            "undo" => {
                let nothing = || Error::new("there is nothing to undo", "choose a model");
                match self.earlier.pop() {
                    Some(board) => self.board = board,
                    None => drop(self.first_type.as_ref().ok_or_else(nothing)?),
                }
                self.first_type.take_if(|_| self.board.federates.is_empty());
            }
            "port" => self.focus = Some(self.board.free_port(rest)?),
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

pub(super) fn hold(
    catalogue: &Catalogue,
    target: &Target<'_>,
    input: &mut impl BufRead,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let (board, earlier, focus, first_type) = Default::default();
    let mut dialogue = Dialogue { catalogue, board, earlier, focus, first_type };
    writeln!(
        out,
        "Composing {}. `help` lists what you can say.",
        hermis_composite::printable_path(target.path)
    )?;
    dialogue.ask(SHOWN, out)?;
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
            "" => dialogue.ask(SHOWN, out)?,
            "help" | "?" => writeln!(out, "{HELP}")?,
            "all" => dialogue.ask(usize::MAX, out)?,
            "why" => dialogue.why(out)?,
            "show" => super::show(&dialogue.board, out)?,
            "quit" => return Ok(()),
            "save" => return target.write(&dialogue.board, out),
            "done" => match target.check(&dialogue.board) {
                Ok(_) => return target.write(&dialogue.board, out),
                Err(error) => {
                    writeln!(out, "{error}\nMend that here, or say `save` to write it as it is.")?
                }
            },
            _ => match dialogue.act(word, rest.trim()) {
                Ok(()) if word == "set" => {}
                Ok(()) => dialogue.ask(SHOWN, out)?,
                Err(error) => writeln!(out, "{error}")?,
            },
        }
    }
}
