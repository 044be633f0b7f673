//! The actions that change a frame's outer tag.

use switchd_abi::flow::{Action, op};
use switchd_abi::parse::Tag;
use switchd_abi::wire::{PCP_SHIFT, VID_MASK, ether_type};

use crate::frame::Frame;

/// Replaces the outer tag `from` with `to`, either of which may be absent.
#[inline(always)]
pub fn retag(frame: impl Frame, from: Tag, to: Tag) -> bool {
    from == to
        || ((!from.is_present() || frame.pop_tag()) && (!to.is_present() || frame.push_tag(to)))
}

/// Carries out `action` if it edits the tag, and says whether all went well.
#[inline(always)]
pub fn apply(frame: impl Frame, action: Action) -> bool {
    let tag = frame.tag();
    let tpid = if tag.is_present() { tag.tpid } else { ether_type::C_TAG };
    let (from, to) = match action.op {
        // OpenFlow copies the new tag's fields from the one below it.
        op::PUSH_VLAN => (Tag::NONE, Tag { tpid: action.arg, tci: tag.tci }),
        op::POP_VLAN => (tag, Tag::NONE),
        op::SET_VID => (tag, Tag { tpid, tci: tag.tci & !VID_MASK | action.arg }),
        op::SET_PCP => (tag, Tag { tpid, tci: tag.tci & 0x1fff | action.arg << PCP_SHIFT }),
        op::SET_TCI => (tag, Tag { tpid, tci: action.arg }),
        _ => return true,
    };
    retag(frame, from, to)
}
