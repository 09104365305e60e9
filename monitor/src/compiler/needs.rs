//! What a tracer must capture for a property, so that it can leave out the rest.

use crate::compiler::program::{Program, Visibility};
use crate::event::{Field, Kind, Value};
use crate::language::logic::{Atom, Definition, Expr, Function, Layer, Pattern, Read};
use crate::language::syntax::ast::{Relation, Unit};
use crate::protocol::MessageKinds;

/// The evidence that can change a property's verdicts.
///
/// ```
/// use monitor::{Kind, Spec};
///
/// let spec = Spec::parse(r#"never send(data starts "HTTP/1.1 5")"#)?;
/// let needs = spec.properties()[0].needs();
/// assert!(needs.kind(Kind::Send) && !needs.kind(Kind::Recv));
/// assert_eq!(needs.payload(Kind::Send), 10);
/// # Ok::<(), monitor::Diagnostic>(())
/// ```
#[derive(Clone, Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub struct Needs {
    /// For each built-in kind, how many payload bytes are needed, or `None` if the kind is not needed.
    kinds: [Option<usize>; Kind::ALL.len()],
    /// How many payload bytes its own tests need, apart from the parsers of messages.
    tested: usize,
    /// The built-in fields that it reads.
    fields: [bool; Field::ALL.len()],
    tls: bool,
    streams: bool,
    plaintext: bool,
    messages: bool,
    frames: bool,
    pub(crate) filters_by_stream: bool,
}

impl Needs {
    pub(crate) fn of(definition: &Definition, program: &Program) -> Self {
        let markers = || definition.markers().flat_map(Pattern::atoms);
        let atoms = || definition.atoms().chain(markers());
        let matters = |kind: Kind| {
            let wakes = program.states.iter().any(|state| state.wakes[kind as usize]);
            let is_marked =
                |atom: &Atom| atom.kind.map_or(kind.is_default(), |own| own == kind.into());
            program.visibility[kind as usize] != Visibility::None
                && (wakes || counts_all(definition, program))
                || markers().any(is_marked)
        };
        let payload = |kind: Kind| {
            let atoms = atoms().filter(|atom| atom.admits(kind.into()));
            atoms.flat_map(Atom::exprs).chain(&definition.key).map(prefix).max().unwrap_or(0)
        };
        let anywhere = |mut test: fn(&Expr) -> bool| {
            atoms().flat_map(Atom::exprs).chain(&definition.key).any(|expr| expr.any(&mut test))
        };
        let mut filters = definition.on.iter().flat_map(Pattern::atoms).flat_map(Atom::exprs);
        let mut fields = [false; _];
        for expr in atoms().flat_map(Atom::exprs).chain(&definition.key) {
            expr.any(&mut |part| {
                if let Expr::Read(Read::Field(field) | Read::Flag(field)) = part {
                    fields[*field as usize] = true;
                }
                false
            });
        }
        let kinds: MessageKinds = definition.symbols.messages.iter().copied().collect();
        let messages = !kinds.is_empty();
        // The files that tell names are known by the paths that they are opened under.
        let naming = [Field::HostsLines, Field::Nameserver, Field::Search];
        let reads_names =
            kinds.need(Kind::Open) || naming.into_iter().any(|field| fields[field as usize]);
        for field in [Field::Given, Field::Origin, Field::HostsLines] {
            fields[field as usize] |= reads_names;
        }
        // The wait in a Unix socket is found by counting what the process takes from it.
        let counts = |kind| matches!(kind, Kind::Accept | Kind::Recv) && matters(Kind::Backlog);
        let supports = |kind| kinds.need(kind) || counts(kind) || kind == Kind::Open && reads_names;
        Self {
            kinds: std::array::from_fn(|index| Kind::ALL[index]).map(|kind| match kind {
                Kind::Send | Kind::Recv if messages => Some(usize::MAX),
                _ => (matters(kind) || supports(kind)).then(|| payload(kind)),
            }),
            tested: payload(Kind::Send).max(payload(Kind::Recv)),
            messages,
            frames: kinds.are_framed(),
            fields,
            tls: anywhere(asks_for_tls),
            streams: !definition.symbols.needles.is_empty(),
            plaintext: anywhere(|expr| matches!(expr, Expr::StreamContains(Layer::Plaintext, _))),
            filters_by_stream: filters
                .any(|test| test.any(&mut |part| matches!(part, Expr::StreamContains(..)))),
        }
    }

    /// Adds the needs of the per-thread property `local`, and every kind that `program` sees.
    pub(crate) fn include(&mut self, local: &Self, program: Option<&Program>) {
        for (index, own) in self.kinds.iter_mut().enumerate() {
            let seen = program.filter(|own| own.visibility[index] != Visibility::None).map(|_| 0);
            *own = (*own).max(local.kinds[index]).max(seen);
        }
        self.tested = self.tested.max(local.tested);
        self.fields.iter_mut().zip(local.fields).for_each(|(own, other)| *own |= other);
        self.tls |= local.tls;
        self.messages |= local.messages;
        self.frames |= local.frames;
        self.plaintext |= local.plaintext;
    }

    /// Whether events of this kind can change a verdict. Events of other kinds only add to
    /// [`at`](crate::Outcome::at).
    pub fn kind(&self, kind: Kind) -> bool {
        self.kinds[kind as usize].is_some()
    }

    /// How many of the first bytes of a `send` or `recv` can change a verdict, up to `usize::MAX`.
    pub fn payload(&self, kind: Kind) -> usize {
        self.kinds[kind as usize].unwrap_or(0)
    }

    /// As [`payload`](Self::payload) for either kind, but without what finding messages takes.
    #[doc(hidden)]
    pub fn tested(&self) -> usize {
        self.tested
    }

    /// Whether the property reads `path`.
    pub fn paths(&self) -> bool {
        self.reads(Field::Path)
    }

    /// Whether the property reads this field of an event, unless it is a process's.
    #[doc(hidden)]
    pub fn reads(&self, field: Field) -> bool {
        self.fields[field as usize]
    }

    /// Whether the property tests for `via == "tls"`.
    pub fn tls(&self) -> bool {
        self.tls
    }

    /// Whether the property has a `stream contains` or a `plaintext contains`.
    pub fn streams(&self) -> bool {
        self.streams
    }

    /// Whether the property needs plaintext, so that encrypted traffic makes it inconclusive.
    pub fn plaintext(&self) -> bool {
        self.plaintext || self.messages
    }

    /// Whether the property names a kind of message, such as `http_request`.
    pub fn messages(&self) -> bool {
        self.messages
    }

    /// Whether the property names a kind of SQL or gRPC, whose readers need all of a long call.
    #[doc(hidden)]
    pub fn frames(&self) -> bool {
        self.frames
    }
}

/// Whether every visible event matters, even if it changes no state. Any event is a position for a past
/// operator, and can start the monitor of a connection or a key.
pub(crate) fn counts_all(definition: &Definition, program: &Program) -> bool {
    !program.histories.is_empty() || matches!(definition.unit, Unit::Conn | Unit::Key)
}

fn asks_for_tls(expr: &Expr) -> bool {
    let is_via = |expr: &Expr| *expr == Expr::Read(Read::Field(Field::Via));
    let is_tls = |expr: &Expr| literal(expr) == Some(Value::Bytes(b"tls"));
    match expr {
        Expr::Relation(Relation::Equal, left, right) => {
            is_via(left) && is_tls(right) || is_tls(left) && is_via(right)
        }
        Expr::In(subject, options) => is_via(subject) && options.iter().any(is_tls),
        _ => false,
    }
}

fn literal(expr: &Expr) -> Option<Value<'_>> {
    match expr {
        Expr::Const(value) => Some(value.get()),
        _ => None,
    }
}

/// How many of a payload's first bytes determine the value of `expr`.
fn prefix(expr: &Expr) -> usize {
    let is_payload = |expr: &Expr| matches!(expr, Expr::Read(Read::Data | Read::Seen));
    let is_data = |expr: &Expr| *expr == Expr::Read(Read::Data);
    let position = |expr: &Expr| literal(expr)?.as_int::<usize>();
    // One extra byte shows whether `seen` equals the literal or only starts with it.
    let length = |expr: &Expr| Some(literal(expr)?.as_bytes()?.len() + 1);
    let bound = match expr {
        Expr::Read(Read::Data | Read::Seen) | Expr::StreamContains(..) => Some(usize::MAX),
        Expr::Relation(Relation::Starts, left, right) if is_payload(left) => {
            length(right).map(|length| length - 1)
        }
        Expr::Relation(Relation::Equal | Relation::Unequal, left, right) if is_payload(left) => {
            length(right)
        }
        Expr::In(subject, options) if is_payload(subject) => {
            options.iter().try_fold(0, |longest, option| Some(length(option)?.max(longest)))
        }
        Expr::Index(subject, index) if is_payload(subject) => {
            position(index).map(|at| at.saturating_add(1))
        }
        Expr::Slice(subject, from, Some(to)) if is_payload(subject) => {
            position(from).and(position(to))
        }
        Expr::Call(Function::Size, arguments) if is_data(&arguments[0]) => Some(0),
        Expr::Call(function, arguments) if is_payload(&arguments[0]) => {
            let width = function.width().zip(arguments.get(1).and_then(position));
            width.map(|(width, at)| at.saturating_add(width))
        }
        _ => None,
    };
    bound.unwrap_or_else(|| expr.operands().into_iter().map(prefix).max().unwrap_or(0))
}
