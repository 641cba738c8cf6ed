from pipeline.kafka.group import share_topics


def test_a_newcomer_does_not_take_the_only_topic():
    shares = share_topics({"a": ["t"], "z": ["t"]}, {"a": {}, "z": {"t": 1.0}})
    assert shares == {"a": [], "z": ["t"]}


def test_the_latest_claim_wins():
    shares = share_topics({"a": ["t"], "z": ["t"]}, {"a": {"t": 2.0}, "z": {"t": 1.0}})
    assert shares == {"a": ["t"], "z": []}


def test_load_is_evened_out_among_those_who_want_each_topic():
    topics = ["t1", "t2", "t3", "t4"]
    wanted = {"a": topics, "b": topics, "c": ["other"]}
    shares = share_topics(wanted, {"a": dict.fromkeys(topics, 1.0), "b": {}, "c": {}})
    assert (len(shares["a"]), len(shares["b"]), shares["c"]) == (2, 2, ["other"])
    assert sorted(shares["a"] + shares["b"]) == topics
