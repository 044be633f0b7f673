//! Rules in the syntax of `ovs-ofctl`.

use proptest::prelude::*;
use switchd_model::rule::{Rule, Selector};

#[test]
fn spellings_of_a_rule_print_in_one_form() {
    for (written, canonical) in [
        ("actions=NORMAL", "priority=32768,actions=normal"),
        (
            "actions=recover(0x10),POP-RTAG,sequence:65535,2",
            "priority=32768,actions=recover:16,pop_rtag,sequence:65535,output:2",
        ),
        (
            "priority=1 in_port=eth1 actions=2,output:eth3",
            "priority=1,in_port=eth1,actions=output:2,output:eth3",
        ),
        (
            "priority=1,eth_type=0x800,ip_proto=6,tcp_dst=80,actions=",
            "priority=1,tcp,tp_dst=80,actions=drop",
        ),
        (
            "priority=1,ip,nw_src=10.1.2.3/255.255.0.0,nw_tos=184,actions=drop",
            "priority=1,ip,nw_src=10.1.0.0/16,ip_dscp=46,actions=drop",
        ),
        (
            "priority=1,udp6,ipv6_dst=fd00::1/64,udp_src=0x100/0xff00,actions=flood",
            "priority=1,udp6,ipv6_dst=fd00::/64,tp_src=0x100/0xff00,actions=flood",
        ),
        (
            "priority=1,vlan_vid=0x100a,vlan_pcp=5,actions=strip_vlan,in_port",
            "priority=1,dl_vlan=10,dl_vlan_pcp=5,actions=pop_vlan,in_port",
        ),
        (
            "priority=1,dl_vlan=0xffff,actions=push_vlan:0x88a8,set_field:4106->vlan_vid",
            "priority=1,dl_vlan=0xffff,actions=push_vlan:0x88a8,mod_vlan_vid:10",
        ),
        (
            "priority=1,dl_dst=01-00-00-00-00-00/01:00:00:00:00:00,actions=enqueue(2,7)",
            "priority=1,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,\
             actions=set_queue:7,output:2,pop_queue",
        ),
        (
            "cookie=255,table=0,priority=1,arp,arp_op=2,actions=CONTROLLER(max_len=128)",
            "cookie=0xff,priority=1,arp,arp_op=2,actions=controller:128",
        ),
        (
            "priority=1,icmp,icmp_type=8,actions=output:LOCAL",
            "priority=1,icmp,icmp_type=8,actions=local",
        ),
    ] {
        let rule: Rule = written.parse().unwrap();
        assert_eq!(rule.to_string(), canonical);
        assert_eq!(canonical.parse(), Ok(rule));
    }
}

#[test]
fn mistakes_are_named_with_their_cure() {
    for (rule, expected) in [
        ("in_port=1", "no `actions=`"),
        ("dl_dts=02:00:00:00:00:01,actions=drop", "did you mean `dl_dst`"),
        ("tp_dst=80,actions=drop", "add one of tcp"),
        ("ipv6,nw_dst=10.0.0.1,actions=drop", "add one of ip"),
        ("tcp,udp,actions=drop", "contradicts"),
        ("dl_vlan=4096,actions=drop", "0 to 4095"),
        ("ip,nw_dst=10.0.0.0/33,actions=drop", "not an address"),
        ("actions=outptu:2", "did you mean `output`"),
        ("actions=drop,output:1", "beside other actions"),
        ("actions=set_queue:8", "0 to 7"),
        ("idle_timeout=5,actions=drop", "do not expire"),
        ("actions=1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17", "16 is the most"),
    ] {
        let message = rule.parse::<Rule>().unwrap_err().to_string();
        assert!(message.contains(expected), "{rule}: {message}");
    }
}

proptest! {
    #[test]
    fn any_jumble_of_words_is_refused_or_reads_back(
        text in "((tcp|ipv6|arp|icmp|dl_vlan|vlan_tci|vlan_vid|vlan_pcp|nw_src|ipv6_dst|\
                 tp_src|ip_ecn|nw_tos|in_port|é)\
                 (=(0|7|0x1005|1.2.3.4|::1|é)(/(0|9|0xff|128))?)?,){0,4}\
                 actions=((output|enqueue|controller|set_field|é|\\(|\\)|:|,|1|->vlan_vid)){0,5}"
    ) {
        if let Ok(rule) = text.parse::<Rule>() {
            let printed = rule.to_string();
            let again = printed.parse::<Selector>().map(|again| again.pattern);
            prop_assert_eq!(again, Ok(rule.pattern), "{}", printed);
        }
    }
}
