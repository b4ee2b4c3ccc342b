//! For a switching that was refused: the order that would work.

use super::api::{Position, Rejection};
use crate::diagnosis::Router;
use crate::gate::{Cause, Refusal};
use crate::rig::{Action, Move, Rig};
use crate::run::{Interruption, Session, think};
use crate::text;

/// `named` are the contactors that were asked for.
pub async fn explain(
    session: &mut Session<'_>,
    refusal: Refusal,
    to: Action,
    named: Action,
) -> Result<Rejection, Interruption> {
    // No order of steps makes an old reading newer.
    let is_stale = matches!(refusal.cause, Cause::Stale(_));
    let (bench, mut rejection) = (session.bench, Rejection::from(refusal));
    let rig = &bench.model.rig;
    if !rig.needs_routes() || is_stale {
        return Ok(rejection);
    }
    session.read().await?;
    let (at, evidence, pace) =
        (bench.station.action(), bench.keeper.evidence(), bench.config().pace());
    // Nobody wants to be left with one of these closed.
    let timed = rig.timed().without(named);
    let route = think(move || {
        let (mut router, to) = (Router::new(evidence.outset(at, &pace)), to.without(timed));
        // What is closed should end up closed again, if that can be had.
        router.to(to, named.and(timed).and(to)).or_else(|| router.to(to, named.and(timed)))
    })
    .await;
    let steps = route.map(|route| route.steps).unwrap_or_default();
    if let Some(&last) = steps.last() {
        let closed =
            if last.is_empty() { "nothing".into() } else { rig.closed_names(last).join(" ") };
        rejection.error += &format!(
            "\nThis order would work if the readings are as expected, and ends with {closed} closed:"
        );
    }
    for step in Move::along(at, &steps) {
        rejection.error += &format!("\n  rigdx switch {}", arguments(rig, step));
        let position = |k| if step.to.closes(k) { Position::Closed } else { Position::Open };
        rejection.order.push(
            step.moved()
                .closed()
                .map(|k| (rig.contactor_name(k).to_owned(), position(k)))
                .collect(),
        );
    }
    Ok(rejection)
}

fn arguments(rig: &Rig, step: Move) -> String {
    let word = |k| format!("{}={}", rig.contactor_name(k), rig.position(k, step.to.closes(k)));
    text::join(step.moved().closed().map(|k| text::shell_word(&word(k))), " ")
}
