//! `analyze`, and tables of objects.

use serde_json::json;

use crate::support::*;

const ANIMALS: &str = "object,group,prior,legs,colour,sound\n\
    crow,bird,2,2,black,caw\nswan,bird,1,2,white,hiss\ncat,mammal,3,4,black,hiss\nsheep,mammal,1,4,white,baa\nadder,reptile,1,0,black,hiss\n";

#[test]
fn an_analysis_has_every_field_of_the_interface_and_a_page() {
    let sandbox = Sandbox::new();
    sandbox.edit("rigs/paper-small.yaml", &[("name: paper-small", "name: a<b>"), ("G1:", "G<1>:")]);
    let analysis = sandbox.json("analyze rigs/paper-small.yaml --budget 6 --html out.html");
    for (key, count) in [
        ("states", 64),
        ("sensor_modes", 27),
        ("actions", 16),
        ("cases", 1728),
        ("matches_exhaustive", 1728),
        ("max_actions", 6),
        ("ambiguity_groups", 27),
    ] {
        assert_eq!(analysis[key], json!(count), "{key}");
    }
    for (key, value) in [
        ("reward", 0.54776),
        ("exhaustive_reward", 0.54776),
        ("optimal_reward", 0.54776),
        ("mean_actions", 3.62375),
        ("zeta", 125.0),
        ("zeta_bar", 125.0),
    ] {
        assert!((analysis[key].as_f64().unwrap() - value).abs() < 1e-5, "{key}");
    }
    let html = sandbox.read("out.html");
    assert!(
        html.matches("<svg").count() == 4
            && html.contains("Decision tree")
            && !html.contains("a<b>")
            && !html.contains("G<1>")
    );
    assert_eq!(html.matches("<details").count(), html.matches("</details>").count());
}

#[test]
fn a_large_rig_gets_a_seeded_sample_that_is_marked_as_one() {
    let sandbox = Sandbox::new();
    sandbox
        .rigdx("analyze rigs/ladder.yaml --budget 2")
        .exits(0)
        .says("ESTIMATED from a sample of 200")
        .says("429,981,696 cases");
    let analyse = || sandbox.json("analyze rigs/adapt.yaml --sample 2 --budget 2");
    let analysis = analyse();
    assert!(
        analysis["actions"].is_null()
            && analysis["zeta"].is_null()
            && analysis["limited"] == true
            && analysis == analyse()
    );
    sandbox.rigdx("analyze rigs/ladder.yaml --export out.csv").exits(2).says("max_faults");
}

#[test]
fn plan_and_analyze_identify_the_group_in_a_table() {
    let sandbox = Sandbox::new();
    sandbox.write("animals.csv", ANIMALS);
    sandbox.rigdx("check animals.csv").exits(0).says("5 objects, 3 groups and 3 tests");
    let plan = sandbox.json("plan animals.csv --all");
    // By hand: 1 - (3 x 3 + 4 x 4 + 1 x 1) / 64 for legs, and 1 - (8 x 6 + 7 x 2) / 64 for colour.
    assert_eq!(
        (&plan["next"], &plan["actions"][1]["gain"]),
        (&json!({"test": "legs", "gain": 38.0 / 64.0}), &json!(2.0 / 64.0))
    );
    for (name, seen) in [
        ("a.yaml", "sound: hiss\ncolour: black"),
        ("b.yaml", "- {test: sound, outcome: hiss}\n- {test: colour, outcome: black}"),
        ("c.csv", "test,outcome\nsound,hiss\ncolour,black"),
    ] {
        sandbox.write(name, seen);
        let expected = json!([{"group": "mammal", "probability": 0.75}, {"group": "reptile", "probability": 0.25}]);
        assert_eq!(sandbox.json(&format!("plan animals.csv {name}"))["candidates"], expected);
    }
    sandbox.write("a.yaml", "legs: 0\ncolour: white");
    sandbox.rigdx("plan animals.csv a.yaml").exits(1);
    sandbox.write("a.yaml", "colour: wite");
    sandbox.rigdx("plan animals.csv a.yaml").exits(2).says("did you mean `white`?");
    assert_eq!(sandbox.json("analyze animals.csv --policy optimal")["mean_actions"], 1.0);
}

#[test]
fn an_exported_table_analyses_as_its_rig_does() {
    let sandbox = Sandbox::new();
    let rig = sandbox
        .json("analyze rigs/paper-small.yaml --budget 3 --policy optimal --export table.csv");
    let table = sandbox.json("analyze table.csv --budget 3 --policy optimal");
    for key in [
        "states",
        "actions",
        "cases",
        "reward",
        "exhaustive_reward",
        "fewest_mean_actions",
        "zeta",
        "zeta_bar",
    ] {
        assert!((rig[key].as_f64().unwrap() - table[key].as_f64().unwrap()).abs() < 1e-9, "{key}");
    }
}

#[test]
fn past_its_work_limit_the_optimal_policy_says_how_far_it_looked() {
    let plan = Sandbox::new().rigdx("plan rigs/ladder.yaml --policy optimal").exits(0);
    plan.says("looking only 1 action ahead");
}

#[test]
fn checks_by_hand_name_the_rest_and_a_missing_test_point_is_named() {
    let sandbox = Sandbox::new();
    let by_hand =
        || sandbox.json("analyze rigs/testbed-metered.yaml --sample 1")["by_hand"].clone();
    let whole = by_hand();
    assert_eq!(whole["named"], serde_json::json!([12, 20, 20]));
    assert_eq!(whole["add_test_points"], serde_json::json!([]));
    sandbox.edit("rigs/testbed-metered.yaml", &[("gen_r, feed_l, feed_r]", "gen_r, feed_l]")]);
    let wanted = serde_json::json!([{"bus": "feed_r", "spares": ["K5 stuck_open", "RR dead"]}]);
    assert_eq!(by_hand()["add_test_points"], wanted);
}

#[test]
fn a_test_point_that_cannot_part_two_faults_is_not_advised_for_them() {
    let sandbox = Sandbox::new();
    sandbox.rigdx("init own").exits(0);
    let advised = &sandbox.json("analyze own/rig.yaml --sample 1")["by_hand"]["add_test_points"];
    // K3 and RECT are in series, and only `feed` lies between them.
    let spares = |point: &&serde_json::Value| point["spares"].to_string().contains("K3 stuck_open");
    let buses = advised.as_array().unwrap().iter().filter(spares).map(|point| &point["bus"]);
    assert_eq!(buses.collect::<Vec<_>>(), ["feed"]);
}
