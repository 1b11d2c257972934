import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from streamreg.live.labels import join_labels, split_labels

_names = st.sampled_from(["a", "job", "le_2"])


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.dictionaries(_names, st.text()))
def test_any_labels_come_back_from_their_key(labels):
    assert split_labels(join_labels("topic/name", labels)) == ("topic/name", labels)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.dictionaries(_names, st.text('a"\\\n,={} é', min_size=1)))
def test_a_key_is_what_prometheus_would_read(labels):
    (family,) = text_string_to_metric_families(f"{join_labels('name', labels)} 1\n")
    assert (family.samples[0].name, family.samples[0].labels) == ("name", labels)


@pytest.mark.parametrize("key", ["cpu", '{"id":1}', "a{b=c}", 'a{b="c"}/d', r'a{b="\x"}', 'a{b="c'])
def test_other_keys_have_no_labels(key):
    assert split_labels(key) == (key, {})
