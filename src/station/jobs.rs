//! Has all lines work side by side, within the owner's one task.

use futures_util::FutureExt;
use futures_util::future::try_join_all;
use tokio::sync::watch;
use tokio::time::Instant;

use super::Trip;
use super::line::Line;
use super::measure::{Track, measure};
use super::sampling::{read_sensors, resample};
use super::{startup, switching};
use crate::config::Sample;
use crate::gate::Outputs;

/// What every line does at the same time.
#[derive(Clone, Copy)]
pub(super) enum Job<'a> {
    /// Until then, or for who knows how long.
    Wait(Option<Instant>),
    /// A wait without polls for the display, which a silent meter could draw out.
    Pause,
    Commission,
    CheckEstop,
    Set(&'a Outputs),
    Measure(Instant),
    Resample,
    Glance,
    CheckOutputs,
}

#[derive(Default)]
pub(super) struct Done {
    pub written_at: Option<Instant>,
    pub tracks: Vec<(usize, Track)>,
    pub samples: Vec<(usize, Sample)>,
}

/// Has each line do the job. Those that finish first go on with their chores until all have
/// finished and `also` has too. The first trip cancels everything.
pub(super) async fn across(
    lines: &mut [Line],
    job: Job<'_>,
    also: impl Future<Output = ()>,
) -> Result<Done, Trip> {
    let busy = &watch::Sender::new(lines.len() + 1);
    // Lines that are in the middle of a request, and may be retrying it for long.
    let engaged = &watch::Sender::new(lines.len());
    let work = |line| async move {
        let line: &mut Line = line;
        let mut done = Done::default();
        match job {
            Job::Wait(_) | Job::Pause => {}
            Job::Commission => startup::commission(line).await?,
            Job::CheckEstop => line.check_estop().await?,
            Job::Set(target) => done.written_at = switching::set(line, target).await?,
            Job::Measure(ready) => done.tracks = measure(line, ready).await?,
            Job::Resample => done.samples = resample(line).await?,
            Job::Glance => read_sensors(line).await?,
            Job::CheckOutputs => line.check_outputs().await?,
        }
        busy.send_modify(|count| *count -= 1);
        let free_until = if let Job::Wait(until) = job { until } else { Some(Instant::now()) };
        line.tend_until(busy.subscribe().wait_for(|count| *count == 0).map(|_| ()), free_until)
            .await?;
        line.wait_for_others(engaged).await?;
        Ok(done)
    };
    let also = also.map(|()| busy.send_modify(|count| *count -= 1)).map(Ok::<(), Trip>);
    let all = try_join_all(lines.iter_mut().map(work).collect::<Vec<_>>());
    let ((), all) = futures_util::future::try_join(also, all).await?;
    Ok(all.into_iter().fold(Done::default(), |mut all, done| {
        all.written_at = all.written_at.max(done.written_at);
        all.tracks.extend(done.tracks);
        all.samples.extend(done.samples);
        all
    }))
}
