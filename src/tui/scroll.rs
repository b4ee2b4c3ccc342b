//! Shows that a panel holds more than fits.

use ratatui::crossterm::event::KeyCode;
use ratatui::text::Line;

/// Arrows to where there is more to see.
pub fn more(scroll: (usize, usize), most: (usize, usize)) -> Line<'static> {
    let arrows = [
        (scroll.0 > 0, "←"),
        (scroll.1 > 0, "↑"),
        (scroll.1 < most.1, "↓"),
        (scroll.0 < most.0, "→"),
    ];
    let arrows: String =
        arrows.into_iter().filter_map(|(is_more, arrow)| is_more.then_some(arrow)).collect();
    Line::from(if arrows.is_empty() { arrows } else { format!(" more {arrows} ") }).right_aligned()
}

/// Where a cursor among so many entries goes.
pub fn moved(place: usize, key: KeyCode, count: usize) -> usize {
    let place = match key {
        KeyCode::Up | KeyCode::Char('k') => place.saturating_sub(1),
        KeyCode::Down | KeyCode::Char('j') => place.saturating_add(1),
        KeyCode::PageUp => place.saturating_sub(10),
        KeyCode::PageDown => place.saturating_add(10),
        KeyCode::Home => 0,
        KeyCode::End => count,
        _ => place,
    };
    place.min(count.saturating_sub(1))
}
