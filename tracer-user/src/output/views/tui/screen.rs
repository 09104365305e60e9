//! The three panes, and what the keys do in them.

use monitor::Verdict;
use ratatui::Frame;
use ratatui::crossterm::event::KeyCode;
use ratatui::layout::{Constraint, Layout};
use ratatui::style::{Color, Style};
use ratatui::text::Span;
use ratatui::widgets::{Block, Cell, List, ListState, Paragraph, Row, Table, TableState, Wrap};

use super::picture::{Branch, Picture};
use crate::os::console::terminal::allows_colour;

const KEYS: &str = " Tab: next pane   ↑ ↓: choose   Enter: explain   q: quit";
const PAGE: isize = 10;

#[derive(Default)]
pub(super) struct Screen {
    focus: Pane,
    tree: TableState,
    findings: ListState,
    scroll: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Pane {
    Tree,
    #[default]
    Findings,
    Explanation,
}

impl Screen {
    pub(super) fn chosen(&self) -> usize {
        self.findings.selected().unwrap_or(0)
    }

    pub(super) fn press(&mut self, key: KeyCode, picture: &Picture) {
        let step = match key {
            KeyCode::Up | KeyCode::Char('k') => -1,
            KeyCode::Down | KeyCode::Char('j') => 1,
            KeyCode::PageUp => -PAGE,
            KeyCode::PageDown => PAGE,
            KeyCode::Home => isize::MIN,
            KeyCode::End => isize::MAX,
            _ => 0,
        };
        let moved =
            |from: usize, len: usize| from.saturating_add_signed(step).min(len.saturating_sub(1));
        let branch = self.tree.selected().unwrap_or(0);
        match (key, self.focus) {
            (KeyCode::Tab, Pane::Explanation) | (KeyCode::BackTab, Pane::Findings) => {
                self.focus = Pane::Tree
            }
            (KeyCode::Tab, Pane::Tree) | (KeyCode::BackTab, Pane::Explanation) => {
                self.focus = Pane::Findings
            }
            (KeyCode::Tab | KeyCode::BackTab, _) | (KeyCode::Enter, Pane::Findings) => {
                self.focus = Pane::Explanation
            }
            (KeyCode::Enter, Pane::Tree) => {
                let finding = picture.tree.get(branch).and_then(|branch| branch.finding);
                self.choose(finding.unwrap_or(self.chosen()));
            }
            (_, Pane::Tree) => self.tree.select(Some(moved(branch, picture.tree.len()))),
            (_, Pane::Findings) => self.choose(moved(self.chosen(), picture.findings.len())),
            (_, Pane::Explanation) => {
                self.scroll = moved(self.scroll, picture.explanation.lines().count())
            }
        }
    }

    fn choose(&mut self, finding: usize) {
        self.findings.select(Some(finding));
        self.scroll = 0;
    }

    pub(super) fn draw(&mut self, frame: &mut Frame<'_>, picture: &Picture) {
        use Constraint::{Fill, Length};
        let listed = u16::try_from(picture.findings.len().clamp(1, 5)).unwrap_or(1) + 2;
        let [status, tree, findings, explanation, keys] =
            Layout::vertical([Length(1), Fill(1), Length(listed), Fill(1), Length(1)])
                .areas(frame.area());
        let focus = self.focus;
        let block = |pane, title: &str| {
            let style = if pane == focus { Style::new().bold() } else { Style::new().dim() };
            Block::bordered().title(format!(" {title} ")).border_style(style)
        };
        let highlight = |pane| if pane == focus { Style::new().reversed() } else { Style::new() };

        let width = |text: fn(&Branch) -> &str| {
            let widest = picture.tree.iter().map(|branch| text(branch).chars().count()).max();
            Length(u16::try_from(widest.unwrap_or(0)).unwrap_or(u16::MAX).min(tree.width * 2 / 5))
        };
        let rows =
            picture.tree.iter().map(|Branch { process, property, state, verdict, .. }| {
                Row::new([
                    Cell::new(&**process),
                    Cell::new(&**property),
                    Cell::new(&**state).style(colour(*verdict)),
                ])
            });
        let table = Table::new(
            rows,
            [width(|branch| &branch.process), width(|branch| &branch.property), Fill(1)],
        );
        self.tree.select(self.tree.selected().or(Some(0)));
        let table = table
            .column_spacing(2)
            .block(block(Pane::Tree, "Processes"))
            .row_highlight_style(highlight(Pane::Tree));
        frame.render_stateful_widget(table, tree, &mut self.tree);

        let items = picture.findings.iter().map(|(verdict, about)| {
            Span::styled(format!("{verdict}: "), colour(Some(*verdict))) + Span::raw(about)
        });
        let list =
            List::new(items).highlight_symbol("> ").highlight_style(highlight(Pane::Findings));
        self.findings.select(Some(self.chosen()));
        frame.render_stateful_widget(
            list.block(block(Pane::Findings, "Violations and doubts")),
            findings,
            &mut self.findings,
        );

        let text = Paragraph::new(&*picture.explanation)
            .wrap(Wrap { trim: false })
            .scroll((u16::try_from(self.scroll).unwrap_or(0), 0));
        frame.render_widget(text.block(block(Pane::Explanation, "Explanation")), explanation);
        frame.render_widget(
            Span::styled(
                format!(" Onlooker, watching for {}", picture.status),
                Style::new().bold(),
            ),
            status,
        );
        frame.render_widget(Span::styled(KEYS, Style::new().dim()), keys);
    }
}

fn colour(verdict: Option<Verdict>) -> Style {
    match verdict.filter(|_| allows_colour()) {
        Some(Verdict::Violated) => Style::new().fg(Color::LightRed).bold(),
        Some(Verdict::Inconclusive) => Style::new().fg(Color::Yellow),
        Some(Verdict::Satisfied) => Style::new().fg(Color::Green),
        _ => Style::new(),
    }
}
