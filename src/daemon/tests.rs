//! A daemon whose rig changes behind its back, which no command can make a mock do.

use serde_json::json;
use tokio_util::sync::CancellationToken;

use super::api::Status;
use super::{Client, ClientError, Socket, serve};
use crate::record::Store;
use crate::run::testing::{Lab, edited};
use crate::station::Mode;

async fn after_a_clean_diagnosis(test: impl AsyncFnOnce(&Lab, &Client)) {
    let quick = [
        ("dead_time: 30ms, settle: 50ms", "dead_time: 1ms, settle: 1ms"),
        ("baud: 19200", "baud: 921600"),
    ];
    let (lab, folder) =
        (Lab::new(&edited("testbed", &quick), Mode::Service).await, tempfile::tempdir().unwrap());
    let client = Client { socket: folder.path().join("socket") };
    let (socket, store, done) = (
        Socket::bind(&client.socket).unwrap(),
        Store::in_memory().unwrap(),
        CancellationToken::new(),
    );
    let testing = async {
        let mut run = client.follow("runs", &json!({})).await.unwrap();
        while run.next().await.unwrap().is_some() {}
        test(&lab, &client).await;
        assert_eq!(client.command("abort").await.unwrap().violations, [""; 0]);
        done.cancel();
    };
    tokio::join!(serve(&lab.bench, &store, Default::default(), &socket, &done, || {}), testing)
        .0
        .unwrap();
}

async fn switch(client: &Client, contactors: serde_json::Value) -> Result<Status, ClientError> {
    client.post("switch", &json!({"contactors": contactors})).await
}

#[tokio::test]
async fn a_weld_that_shows_while_switching_by_hand_is_not_closed_onto() {
    after_a_clean_diagnosis(async |lab, client| {
        switch(client, json!({"K1": "closed"})).await.unwrap();
        lab.inject("K3=stuck_closed");
        let refusal = switch(client, json!({"K2": "closed"})).await.unwrap_err().to_string();
        assert!(
            refusal.contains("K3 stuck_closed") && refusal.contains("rigdx repaired"),
            "{refusal}"
        );
        assert_eq!(lab.sim.closed(), lab.action("K1"));
    })
    .await;
}

#[tokio::test]
async fn a_weld_that_shows_while_nothing_is_asked_becomes_evidence() {
    after_a_clean_diagnosis(async |lab, client| {
        switch(client, json!({"K1": "closed"})).await.unwrap();
        lab.inject("K3=stuck_closed");
        lab.bench
            .keeper
            .watch()
            .wait_for(|evidence| !evidence.suspects().is_empty())
            .await
            .unwrap();
        assert!(
            switch(client, json!({"K1": "open"})).await.unwrap().suspects.contains(&"K3".into())
        );
    })
    .await;
}

#[tokio::test]
async fn a_weld_that_does_not_show_yet_is_found_on_the_way_and_the_order_undone() {
    after_a_clean_diagnosis(async |lab, client| {
        lab.inject("K3=stuck_closed");
        assert!(switch(client, json!({"K1": "closed", "K2": "closed"})).await.is_err());
        assert!(lab.sim.is_open());
    })
    .await;
    after_a_clean_diagnosis(async |lab, client| {
        switch(client, json!({"K1": "closed", "K3": "closed"})).await.unwrap();
        lab.inject("K1=stuck_closed");
        assert!(switch(client, json!({"K1": "open", "K2": "closed"})).await.is_err());
        assert_eq!(lab.sim.closed(), lab.action("K3"));
    })
    .await;
}
