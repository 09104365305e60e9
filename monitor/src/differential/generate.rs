//! Random formulae and traces, made from a list of choices so that a failure shrinks.

use crate::event::Event;

/// The named patterns that past formulae use, since only a name can put `not` and `or` into a pattern there.
pub(super) const PATTERNS: &str = "
    pattern either($a) = (send(fd == $a) or recv(conn == $a))
    pattern other($a) = (not send(fd == $a))
    pattern mixed($a) = (any($own = conn) and not recv(fd == $own) and (send(fd == $a) or recv))";

/// A generator that is driven by a list of choices. After the list ends every choice is 0, which always
/// picks the simplest form.
pub(super) struct Choices<'a> {
    rest: std::slice::Iter<'a, u8>,
    /// The integer and the string variables in scope.
    ints: Vec<String>,
    strings: Vec<String>,
    recursions: Vec<Recursion>,
    negated: bool,
    pub(super) allow_past: bool,
}

#[derive(Clone)]
struct Recursion {
    name: String,
    has_parameter: bool,
    guarded: bool,
    negated: bool,
}

impl<'a> Choices<'a> {
    pub(super) fn new(choices: &'a [u8]) -> Self {
        Self {
            rest: choices.iter(),
            ints: Vec::new(),
            strings: Vec::new(),
            recursions: Vec::new(),
            negated: false,
            allow_past: true,
        }
    }

    pub(super) fn below(&mut self, count: usize) -> usize {
        self.rest.next().map_or(0, |&choice| usize::from(choice) % count)
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    pub(super) fn trace(&mut self) -> Vec<Event> {
        let mut time = 0;
        let event = |_| {
            time += self.pick(&[1, 0, 2, 3]);
            let event = Event::new(self.pick(&["send", "recv", "send", "recv", "fork"])).at(time);
            match event.kind_name() {
                "fork" => event,
                _ => event
                    .with("fd", self.below(3))
                    .with("conn", self.below(2))
                    .with("data", self.text()),
            }
        };
        (0..20).map(event).collect()
    }

    fn text(&mut self) -> &'static str {
        self.pick(&["a", "ab", "b", "1", "ba", "12", "aab", "a1b", r#"{"k":1}"#, r#"{"k":"a"}"#])
    }

    pub(super) fn formula(&mut self, depth: usize) -> String {
        let scope = (self.ints.len(), self.strings.len(), self.recursions.clone());
        let formula = if depth == 0 { self.leaf() } else { self.compound(depth - 1) };
        self.ints.truncate(scope.0);
        self.strings.truncate(scope.1);
        self.recursions = scope.2;
        format!("({formula})")
    }

    fn leaf(&mut self) -> String {
        let callable: Vec<_> = self
            .recursions
            .iter()
            .filter(|call| call.guarded && call.negated == self.negated)
            .cloned()
            .collect();
        match self.below(12) {
            1 => "tt".to_owned(),
            2 => "ff".to_owned(),
            3..=9 if !callable.is_empty() => match self.pick(&callable) {
                Recursion { name, has_parameter: true, .. } => {
                    format!("{name}({}{})", self.int(), self.pick(&["", " + 1", " - 1", " / 0"]))
                }
                Recursion { name, .. } => name,
            },
            _ => self.atom(true),
        }
    }

    fn compound(&mut self, depth: usize) -> String {
        match self.below(22) {
            0 => self.leaf(),
            1..=3 => format!("[{}] {}", self.pattern(), self.guarded(depth)),
            4 => format!("<{}> {}", self.pattern(), self.guarded(depth)),
            5 => format!("next {}", self.guarded(depth)),
            6 | 7 => format!("{} and {}", self.formula(depth), self.formula(depth)),
            8 | 9 => format!("{} or {}", self.formula(depth), self.formula(depth)),
            10 => format!("not {}", self.negative(depth)),
            11 => format!("{} -> {}", self.atom(true), self.formula(depth)),
            12 => format!("{} -> {}", self.negative(depth), self.formula(depth)),
            13 | 14 => self.fixpoint(depth),
            15 => format!(
                "if {} {} {} then {} else {}",
                self.int(),
                self.pick(&["==", "<"]),
                self.int(),
                self.formula(depth),
                self.formula(depth)
            ),
            16 | 17 => format!("always{} {}", self.within(), self.formula(depth)),
            18 => format!("eventually{} {}", self.within(), self.formula(depth)),
            19 => format!("never{} {}", self.within(), self.negative(depth)),
            20 if self.allow_past => self.past(depth.min(2) + 1, true),
            _ => format!(
                "{} {}{} {}",
                self.formula(depth),
                self.pick(&["until", "unless"]),
                self.within(),
                self.formula(depth)
            ),
        }
    }

    /// A formula that keeps many obligations, or many values, at once.
    pub(super) fn busy_formula(&mut self) -> String {
        self.ints = vec!["$i".to_owned(), "$j".to_owned()];
        self.strings = vec!["$s".to_owned()];
        let binder =
            format!("{}($i = fd, $j = conn, $s = data)", self.pick(&["send", "recv", "any"]));
        let body = match self.below(5) {
            0 if self.allow_past => {
                return format!(
                    "always ({binder} -> {} or next {})",
                    self.past(3, true),
                    self.formula(1)
                );
            }
            0 | 1 => format!(
                "{} {} {}",
                self.formula(1),
                self.pick(&["until", "unless"]),
                self.formula(1)
            ),
            2 => {
                let (exit, then) = (self.atom(false), self.formula(1));
                format!("max X. [{}] X and [{exit}] {then}", self.pattern())
            }
            3 => format!(
                "{}{} {}",
                self.pick(&["never", "eventually"]),
                self.within(),
                self.formula(1)
            ),
            _ => self.formula(3),
        };
        if self.below(4) == 3 {
            format!("eventually <{binder}> ({body})")
        } else {
            format!("always [{binder}] ({body})")
        }
    }

    fn guarded(&mut self, depth: usize) -> String {
        self.recursions.iter_mut().for_each(|recursion| recursion.guarded = true);
        self.formula(depth)
    }

    fn negative(&mut self, depth: usize) -> String {
        self.negated ^= true;
        let formula = self.formula(depth);
        self.negated ^= true;
        formula
    }

    fn fixpoint(&mut self, depth: usize) -> String {
        let (name, has_parameter) = (format!("X{}", self.recursions.len()), self.below(3) == 2);
        let parameter = if has_parameter {
            let initial = self.int();
            format!("({} = {initial})", Self::bind(&mut self.ints, 'n'))
        } else {
            String::new()
        };
        self.recursions.push(Recursion {
            name: name.clone(),
            has_parameter,
            guarded: false,
            negated: self.negated,
        });
        let (first, second) = (self.formula(depth), self.pattern());
        format!(
            "{} {name}{parameter}. {first} {} [{second}] {}",
            self.pick(&["max", "min"]),
            self.pick(&["and", "or"]),
            self.guarded(depth / 2)
        )
    }

    fn within(&mut self) -> String {
        if self.below(3) == 2 { format!(" within {}ns", self.below(8)) } else { String::new() }
    }

    fn past(&mut self, depth: usize, outermost: bool) -> String {
        let operand = |this: &mut Self| this.past(depth - 1, false);
        let formula = match if depth == 0 { 7 } else { self.below(if outermost { 4 } else { 10 }) }
        {
            0 => format!("once {}", operand(self)),
            1 => format!("previously {}", operand(self)),
            2 => format!("not {} since {}", operand(self), operand(self)),
            3 => format!("{} since {}", operand(self), operand(self)),
            4 => format!("not {}", operand(self)),
            5 | 6 => {
                format!("{} {} {}", operand(self), self.pick(&["and", "or", "->"]), operand(self))
            }
            _ if self.below(6) == 5 => {
                format!("{}({})", self.pick(&["either", "other", "mixed"]), self.int())
            }
            _ => {
                let tests: Vec<_> = (0..self.below(3)).map(|_| self.equality()).collect();
                format!("{}({})", self.pick(&["send", "recv", "any"]), tests.join(", "))
            }
        };
        format!("({formula})")
    }

    fn pattern(&mut self) -> String {
        match self.below(8) {
            5 => format!("not {}", self.atom(false)),
            6 => format!("{} or {}", self.atom(false), self.atom(false)),
            7 => format!("{} and {}", self.atom(true), self.atom(true)),
            _ => self.atom(true),
        }
    }

    fn atom(&mut self, may_bind: bool) -> String {
        let kind = self.pick(&["send", "recv", "any", "send", "recv", "any", "fork"]);
        let count = if kind == "fork" { 0 } else { self.pick(&[0, 1, 1, 2]) };
        let items: Vec<_> = (0..count)
            .map(|_| if may_bind && self.below(3) == 2 { self.binding() } else { self.test() })
            .collect();
        format!("{kind}({})", items.join(", "))
    }

    fn bind(scope: &mut Vec<String>, prefix: char) -> String {
        scope.push(format!("${prefix}{}", scope.len()));
        scope[scope.len() - 1].clone()
    }

    fn binding(&mut self) -> String {
        match self.below(4) {
            0 | 1 => format!(
                "{} = {}",
                Self::bind(&mut self.ints, 'n'),
                self.pick(&["fd", "conn", "fd", "int(data)", "len"])
            ),
            2 => format!(
                "{} = {}",
                Self::bind(&mut self.strings, 't'),
                self.pick(&["data", "data[:1]", r#"after(data, "a")"#])
            ),
            _ => {
                let name = Self::bind(&mut self.strings, 't');
                format!(
                    "data ~ /{}/",
                    self.pick(&["^(?<N>a+)", "(?<N>a)?b", r"(?<N>\d)", "(?<N>.)$"])
                        .replace('N', &name[1..])
                )
            }
        }
    }

    fn int(&mut self) -> String {
        if self.ints.is_empty() || self.below(4) == 3 {
            self.below(3).to_string()
        } else {
            self.pick(&self.ints.clone())
        }
    }

    fn string(&mut self) -> String {
        if self.strings.is_empty() || self.below(4) == 3 {
            format!("{:?}", self.text())
        } else {
            self.pick(&self.strings.clone())
        }
    }

    /// A test that a past operator accepts.
    fn equality(&mut self) -> String {
        match self.below(9) {
            0 | 1 => format!("fd == {}", self.int()),
            2 => format!("{} == conn", self.int()),
            3 => format!("data == {}", self.string()),
            4 => format!("fd != {}", self.int()),
            5 => format!("data != {}", self.string()),
            6 => format!("fd in [{}, {}]", self.int(), self.int()),
            7 => format!("int(data) == {} + 1", self.int()),
            _ => format!("not (conn == {} or fd == {})", self.int(), self.int()),
        }
    }

    fn test(&mut self) -> String {
        match self.below(12) {
            0..=6 => self.equality(),
            7 => format!(
                "{} < {}",
                self.pick(&["fd", "int(data)", "data[1]", "be16(data, -2)", r#"find(data, "b")"#]),
                self.int()
            ),
            8 => format!(
                "data {} {}",
                self.pick(&["starts", "ends", "contains", "<", ">="]),
                self.string()
            ),
            9 => format!("{} contains data", self.string()),
            10 => format!("stream contains {}", self.string()),
            _ => self
                .pick(&[
                    "data ~ /^ab?$/",
                    "not data ~ /b/",
                    r#"json(data, "/k") == 1"#,
                    r#"upper(data) + "!" ends "B!""#,
                ])
                .to_owned(),
        }
    }
}
