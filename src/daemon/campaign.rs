//! A campaign on behalf of a client.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::Daemon;
use super::api::{Message, StartCampaign};
use super::control::Lease;
use super::hold::Waiting;
use super::hub::Follower;
use crate::campaign::{Campaign, Progress, Prompt, Script, Tester};
use crate::record::Event;

pub async fn run_campaign(
    daemon: Arc<Daemon>,
    lease: Lease,
    script: Arc<Script>,
    id: i64,
    request: StartCampaign,
    follower: Follower,
) {
    let (operator, mut prompts) = mpsc::channel(1);
    let observer = |event: &Event| drop(daemon.publish_event(event));
    let on_progress = |progress: &Progress| {
        follower.send(daemon.hub.publish(Message::Progress { progress: progress.clone().into() }))
    };
    let campaign = Campaign {
        script: &script,
        selection: request.selection,
        tester: Tester {
            bench: &daemon.bench,
            store: &daemon.store,

            user: lease.user.clone(),
            cancel: lease.cancel.clone(),
            observer: Some(&observer),
        },
        operator: Some(operator).filter(|_| request.operator),
        on_progress: &on_progress,
        still_injected: None,
    };
    let relay = async {
        while let Some(Prompt { text, answer }) = prompts.recv().await {
            lease.update(|hold| hold.waiting = Some(Waiting::Prompt(text.clone(), answer)));
            follower.send(daemon.hub.publish(Message::Prompt { text }));
        }
    };
    let (closing, ()) = tokio::join!(campaign.run(id), relay);
    daemon.hub.publish(Message::CampaignEnded { closing: closing.clone() });
    lease.release(Some(&follower));
    follower.finish(Message::CampaignEnded { closing });
}
