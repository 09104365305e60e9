//! A specification as it was written: names are not yet resolved, nor types checked.

use super::Span;
use crate::event::function::{Shape, Start};
use crate::event::{Type, named};

#[derive(Debug, Default)]
pub(crate) struct File {
    pub(crate) declarations: Vec<Declaration>,
    pub(crate) functions: Vec<Function>,
    pub(crate) definitions: Vec<Definition>,
    pub(crate) properties: Vec<Property>,
    pub(crate) uses: Vec<Use>,
    pub(crate) facts: Vec<Fact>,
    pub(crate) systems: Vec<System>,
    /// The two hosts of each `link`, the sender first.
    pub(crate) links: Vec<[Name; 2]>,
    /// The paths after `use`.
    pub(crate) includes: Vec<Name>,
    /// The library modules that the file may refer to.
    pub(crate) modules: Vec<String>,
}

/// `let`, `pattern` or `formula`. The name of a `let` has its `$`.
#[derive(Debug)]
pub(crate) struct Definition {
    pub(crate) name: Name,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) body: Body,
    pub(crate) extent: Extent,
}

#[derive(Debug)]
pub(crate) enum Body {
    Value(Expr),
    Pattern(Pattern),
    Formula(Formula),
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub(crate) name: Name,
    pub(crate) default: Option<Expr>,
}

/// `use NAME(ARGUMENT, ...) [as NAME] [with EXPR] [except EXPR]`
#[derive(Debug)]
pub(crate) struct Use {
    pub(crate) target: Atom,
    pub(crate) alias: Option<Name>,
    pub(crate) is_block: bool,
    pub(crate) with: Option<Expr>,
    pub(crate) except: Option<Expr>,
    pub(crate) extent: Extent,
}

/// The text and nesting depth of a definition, property or `use`.
#[derive(Debug, Default)]
pub(crate) struct Extent {
    /// The tokens, without layout and comments.
    pub(crate) wording: String,
    pub(crate) depth: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) struct Declaration {
    pub(crate) name: Name,
    pub(crate) fields: Vec<(Name, Type)>,
}

#[derive(Debug)]
pub(crate) struct Function {
    pub(crate) name: Name,
    pub(crate) arguments: Vec<(Name, Reading)>,
    pub(crate) result: Option<(Name, Reading)>,
    pub(crate) file: Vec<u8>,
    pub(crate) start: Start,
}

/// The type of an argument or a result.
#[derive(Debug)]
pub(crate) enum Reading {
    Settled(Shape),
    /// `bytes[NAME]`
    BytesOf(Name),
}

#[derive(Debug)]
pub(crate) struct Property {
    /// `None` for a bare formula.
    pub(crate) name: Option<Name>,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) description: Option<String>,
    /// The test and the advice of each `require`.
    pub(crate) requirements: Vec<(Expr, String)>,
    pub(crate) with: Option<Expr>,
    pub(crate) is_block: bool,
    pub(crate) unit: Unit,
    /// After `per key`.
    pub(crate) key: Option<Expr>,
    /// After `per thread from`.
    pub(crate) entry: Option<Pattern>,
    pub(crate) sync: Option<(Pattern, Recall)>,
    pub(crate) on: Vec<Pattern>,
    pub(crate) logic: Logic,
    pub(crate) formula: Formula,
    /// Covers everything after the description.
    pub(crate) extent: Extent,
    /// Runs from the name to the end of the formula.
    pub(crate) span: Span,
}

impl Property {
    /// A property without a name, whose only clause is `on`.
    pub(crate) fn plain(on: Vec<Pattern>, formula: Formula, extent: Extent) -> Self {
        Self {
            name: None,
            parameters: Vec::new(),
            description: None,
            requirements: Vec::new(),
            with: None,
            is_block: false,
            unit: Unit::Process,
            key: None,
            entry: None,
            sync: None,
            on,
            logic: Logic::Linear,
            span: formula.span,
            formula,
            extent,
        }
    }
}

/// A `fact`. Each of its patterns is stored as the `on` clause of a property.
#[derive(Debug)]
pub(crate) struct Fact {
    pub(crate) name: Name,
    pub(crate) host: Name,
    pub(crate) start: Property,
    pub(crate) end: Option<Property>,
}

#[derive(Debug)]
pub(crate) struct System {
    pub(crate) name: Name,
    pub(crate) description: Option<String>,
    pub(crate) is_block: bool,
    pub(crate) host: Option<Name>,
    pub(crate) round: Option<Expr>,
    pub(crate) formula: Formula,
}

named! {
    /// What one monitor of a property watches: the word after `per`.
    #[non_exhaustive]
    pub enum Unit {
        /// A process, its threads together.
        Process = "process",
        /// A process and its descendants.
        Tree = "tree",
        /// A thread.
        Thread = "thread",
        /// A socket, pipe or open file of a process.
        Conn = "conn",
        /// All the processes that are traced.
        Run = "run",
        /// The events, from any process, on which an expression has the same value.
        Key = "key",
    }
}

named! {
    /// What the monitors of a scope's threads keep from one region to the next.
    pub(crate) enum Recall {
        Resetting = "resetting",
        Continuing = "continuing",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logic {
    /// `check`: linear time.
    Linear,
    /// `monitor`: the safety fragment of branching time.
    Branching,
    /// `decide`: linear time, with the verdicts of LTL3.
    Earliest,
}

#[derive(Debug)]
pub(crate) struct Formula {
    pub(crate) form: Form,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum Form {
    Const(bool),
    /// A bare pattern, a named formula or a recursion variable, depending on what the name is.
    Atom(Atom),
    /// `@name`
    Refer(Name),
    /// A modality. The span is that of the pattern.
    Modal(Modality, Pattern, Span, Box<Formula>),
    Next(Box<Formula>),
    Not(Box<Formula>),
    Junction(Connective, Vec<Formula>),
    Implies(Box<Formula>, Box<Formula>),
    Fixpoint {
        extreme: Extreme,
        name: Name,
        parameters: Vec<(Name, Expr)>,
        body: Box<Formula>,
    },
    If(Expr, Box<Formula>, Box<Formula>),
    Every(Quantifier, Option<Expr>, Box<Formula>),
    Until {
        weak: bool,
        within: Option<Expr>,
        hold: Box<Formula>,
        goal: Box<Formula>,
    },
    Previously(Box<Formula>),
    Once(Box<Formula>),
    Since(Box<Formula>, Box<Formula>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Modality {
    /// `[P] f`
    Necessity,
    /// `<P> f`
    Possibility,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Connective {
    And,
    Or,
}

impl Connective {
    /// The identity element: true for `and`, and false for `or`.
    #[inline]
    pub(crate) fn neutral(self) -> bool {
        self == Self::And
    }

    #[inline]
    pub(crate) fn dual(self) -> Self {
        match self {
            Self::And => Self::Or,
            Self::Or => Self::And,
        }
    }

    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::And => "and",
            Self::Or => "or",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Extreme {
    Max,
    Min,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quantifier {
    Always,
    Never,
    Eventually,
}

#[derive(Debug)]
pub(crate) enum Pattern {
    Atom(Atom),
    Not(Box<Pattern>),
    Junction(Connective, Vec<Pattern>),
}

#[derive(Debug)]
pub(crate) struct Atom {
    pub(crate) name: Name,
    pub(crate) items: Vec<Item>,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum Item {
    Test(Expr),
    Bind(Name, Expr),
}

impl Item {
    /// Whether this is a binding, or a test that can have named groups.
    pub(crate) fn may_bind(&self) -> bool {
        matches!(
            self,
            Self::Bind(..) | Self::Test(Expr { term: Term::Matches(..) | Term::Junction(..), .. })
        )
    }
}

#[derive(Debug)]
pub(crate) struct Expr {
    pub(crate) term: Term,
    pub(crate) span: Span,
}

#[derive(Debug)]
pub(crate) enum Term {
    Bool(bool),
    Int(i128),
    Duration(u64),
    Str(Vec<u8>),
    List(Vec<Expr>),
    Field(String),
    Variable(String),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    Junction(Connective, Vec<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Relation(Relation, Box<Expr>, Box<Expr>),
    In(Box<Expr>, Box<Expr>),
    /// A subject, and the text and place of a regular expression.
    Matches(Box<Expr>, Name),
    Index(Box<Expr>, Box<Expr>),
    Slice(Box<Expr>, Option<Box<Expr>>, Option<Box<Expr>>),
    Call(Name, Vec<Expr>),
}

named! {
    pub(crate) enum Arithmetic {
        Add = "+",
        Subtract = "-",
        Multiply = "*",
        Divide = "/",
        Remainder = "%",
    }
}

named! {
    pub(crate) enum Relation {
        Equal = "==",
        Unequal = "!=",
        Less = "<",
        AtMost = "<=",
        Greater = ">",
        AtLeast = ">=",
        Starts = "starts",
        Ends = "ends",
        Contains = "contains",
    }
}
