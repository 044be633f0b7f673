//! 802.1CB leans on how the kernel pushes and pops VLAN tags, which changes between versions.

use switchd_tests::frame::Frame;

use crate::rig;

#[test]
fn r_tag_is_pushed_recovered_and_popped_on_this_kernel_too() {
    let rig = rig(3);
    let file = "[[sequence-generation]]\n[[sequence-recovery]]\nreset-timeout = \"1h\"\n\
                [[flow]]\nrule = \"in_port=1,actions=sequence:1,output:2,pop_rtag,output:3\"\n\
                [[flow]]\nrule = \"in_port=2,actions=recover:1,pop_rtag,output:1\"";
    let switch = rig.start(&["", "", ""], file);
    let (mut watch, bare) = (rig.watch(), Frame::between(1, 2).numbered(7));
    let frames = [bare.clone(), bare.tagged(2, 6), bare.tagged(2, 6).tagged_as(0x88a8, 9, 1)];
    for (number, frame) in (0..).zip(&frames) {
        let tagged = frame.sequenced(number);
        watch.expect(1, frame, &[(2, &tagged), (3, frame)]);
        watch.expect(2, &tagged, &[(1, frame)]);
        watch.expect(2, &tagged, &[]);
    }
    switch.await_drops(2, "duplicate", 3);
}
