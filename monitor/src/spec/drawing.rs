//! A property's monitor as a graph in Graphviz's language.

use std::fmt::{self, Write};

use crate::compiler::program::{Guard, Loop, NodeId, Op};
use crate::event::{Duration, Escaped};
use crate::language::syntax::Span;
use crate::language::syntax::ast::Connective;
use crate::runtime::compiled::CompiledProperty;

/// The column at which a label's lines are broken.
const WIDTH: usize = 48;

pub(crate) fn draw(compiled: &CompiledProperty, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let name = quoted(&compiled.definition.name);
    writeln!(f, "digraph {name} {{\n  label={name}; labelloc=t; fontname=monospace")?;
    writeln!(f, "  node [fontname=monospace]; edge [fontname=monospace]\n  start [shape=point]")?;
    let mut drawing =
        Drawing { compiled, f, reached: foldhash::HashSet::default(), pending: Vec::new() };
    drawing.edge("start", compiled.program.root, "", "")?;
    while let Some(node) = drawing.pending.pop() {
        drawing.node(node)?;
    }
    f.write_str("}")
}

struct Drawing<'a, 'f> {
    compiled: &'a CompiledProperty,
    f: &'a mut fmt::Formatter<'f>,
    reached: foldhash::HashSet<String>,
    pending: Vec<NodeId>,
}

impl Drawing<'_, '_> {
    fn text(&self, span: Span) -> &str {
        &self.compiled.definition.sources[span]
    }

    fn node(&mut self, id: NodeId) -> fmt::Result {
        let (node, name) = (&self.compiled.program[id], format!("n{}", id.0));
        let (shape, label) = match &node.op {
            Op::Const(_) => return Ok(()),
            Op::Junction(connective, all) => self.junction(&name, *connective, all)?,
            Op::Implies(connective, both) => self.junction(&name, *connective, both)?,
            Op::Guard(guard) => self.guard(&name, guard)?,
            Op::Loop(body) => self.looping(id, &name, body)?,
            Op::Jump(jump) => {
                self.edge(&name, jump.target, "", "")?;
                (
                    "plaintext",
                    self.text(node.span).split(". ").next().unwrap_or_default().to_owned(),
                )
            }
            Op::If(_, [then, otherwise]) => {
                self.edge(&name, *then, "true", "")?;
                self.edge(&name, *otherwise, "false", "")?;
                (
                    "diamond",
                    self.text(node.span).split(" then").next().unwrap_or_default().to_owned(),
                )
            }
            Op::Timer { duration, body } => {
                self.edge(&name, *body, "", "")?;
                ("hexagon", format!("within {}", Duration(*duration)))
            }
            Op::Refer(root) => {
                self.edge(&name, *root, "a fresh run", "")?;
                ("component", self.text(node.span).to_owned())
            }
            Op::Past { .. } => {
                self.verdict(&name, !node.negated, "holds", "dashed")?;
                self.verdict(&name, node.negated, "else", "dotted")?;
                ("box", self.text(node.span).to_owned())
            }
        };
        writeln!(self.f, "  {name} [shape={shape}, label={}]", quoted(&label))
    }

    fn junction(
        &mut self,
        name: &str,
        connective: Connective,
        all: &[NodeId],
    ) -> Result<(&'static str, String), fmt::Error> {
        all.iter().try_for_each(|&operand| self.edge(name, operand, "", ""))?;
        Ok(("circle", connective.word().to_owned()))
    }

    fn guard(&mut self, name: &str, guard: &Guard) -> Result<(&'static str, String), fmt::Error> {
        self.edge(name, guard.then, "match", if guard.consumes { "bold" } else { "" })?;
        self.verdict(name, guard.otherwise, "else", "dotted")?;
        Ok(("box", self.text(guard.span).to_owned()))
    }

    fn looping(
        &mut self,
        id: NodeId,
        name: &str,
        body: &Loop,
    ) -> Result<(&'static str, String), fmt::Error> {
        let is_plain = matches!(self.compiled.program[body.hold].op, Op::Const(value) if value != body.outer.neutral());
        self.edge(name, body.goal, if is_plain { "" } else { "goal" }, "")?;
        if !is_plain {
            self.edge(name, body.hold, "meanwhile", "")?;
        }
        self.edge(name, id, "next event", "bold")?;
        self.verdict(name, body.at_end, "end", "dotted")?;
        Ok((
            "ellipse",
            if body.outer == Connective::And { "at each event" } else { "at some event" }
                .to_owned(),
        ))
    }

    fn edge(&mut self, from: &str, mut to: NodeId, label: &str, style: &str) -> fmt::Result {
        while let Op::Jump(jump) = &self.compiled.program[to].op
            && jump.arguments.is_none()
        {
            to = jump.target;
        }
        if let Op::Const(value) = self.compiled.program[to].op {
            return self.verdict(from, value, label, style);
        }
        let name = format!("n{}", to.0);
        self.line(from, &name, label, style)?;
        self.pending.extend(self.reached.insert(name).then_some(to));
        Ok(())
    }

    fn verdict(&mut self, from: &str, value: bool, label: &str, style: &str) -> fmt::Result {
        let (name, colour) = if value { ("holds", "darkgreen") } else { ("fails", "red") };
        if self.reached.insert(name.to_owned()) {
            writeln!(self.f, "  {name} [shape=doublecircle, color={colour}, fontcolor={colour}]")?;
        }
        self.line(from, name, label, style)
    }

    fn line(&mut self, from: &str, to: &str, label: &str, style: &str) -> fmt::Result {
        writeln!(self.f, "  {from} -> {to} [label={}, style={}]", quoted(label), quoted(style))
    }
}

/// Wraps and quotes a label. Graphviz interprets backslash escapes and HTML entities in a string.
fn quoted(text: &str) -> String {
    let (mut quoted, mut column) = (String::from('"'), 0);
    for word in text.split_whitespace() {
        if column > 0 {
            quoted.push_str(if column + word.len() > WIDTH { "\\n" } else { " " });
        }
        column = if column + word.len() > WIDTH { 0 } else { column } + word.len() + 1;
        for c in word.chars() {
            match c {
                '"' | '\\' => quoted.extend(['\\', c]),
                '&' => quoted.push_str("&amp;"),
                _ => {
                    _ = write!(
                        quoted,
                        "{}",
                        Escaped(c.encode_utf8(&mut [0; 4]).as_bytes())
                            .to_string()
                            .replace('\\', "\\\\")
                    )
                }
            }
        }
    }
    quoted + "\""
}
