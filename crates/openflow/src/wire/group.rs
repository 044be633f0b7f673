//! Groups and meters: how they are changed and described.

use super::layout::{Wire, layout};
use super::{Reader, Result, Writer, action};
use crate::message::{Band, Bucket, Command, Error, GroupDesc, GroupKind, MeterConfig};

const DROP: u16 = 1;
const DSCP_REMARK: u16 = 2;

fn read_command(r: &mut Reader, unknown: Error) -> Result<Command> {
    let all = [Command::Add, Command::Modify, Command::Delete];
    all.get(usize::from(r.get::<u16>()?)).copied().ok_or(unknown)
}

pub fn read_group_mod(r: &mut Reader) -> Result<(Command, GroupDesc)> {
    let command = read_command(r, Error::GROUP_BAD_COMMAND)?;
    Ok((command, read_group(r, command != Command::Delete)?))
}

/// A group-mod has its command where a description has its length; the rest is alike.
fn read_group(r: &mut Reader, has_kind: bool) -> Result<GroupDesc> {
    let all = [GroupKind::All, GroupKind::Select, GroupKind::Indirect, GroupKind::FastFailover];
    let (number, id): (u8, _) = (r.padded(1)?, r.get()?);
    let kind = all.get(if has_kind { number.into() } else { 0 }).ok_or(Error::GROUP_BAD_TYPE)?;
    Ok(GroupDesc { id, kind: *kind, buckets: r.get()? })
}

pub fn write_group(first: u16, group: &GroupDesc, w: &mut Writer) {
    w.put(&first).put(&(group.kind as u8)).pad(1).put(&group.id).put(&group.buckets);
}

impl Wire for GroupDesc {
    fn read(r: &mut Reader) -> Result<Self> {
        let mut r = r.record(0, Error::BAD_LEN)?;
        r.take(2)?;
        read_group(&mut r, true)
    }

    fn write(&self, w: &mut Writer) {
        w.record(0, |w| {
            write_group(0, self, w);
            w
        });
    }
}

impl Wire for Bucket {
    fn read(r: &mut Reader) -> Result<Self> {
        let mut r = r.record(0, Error::GROUP_BAD_BUCKET)?;
        if r.len() % 8 != 0 {
            return Err(Error::GROUP_BAD_BUCKET);
        }
        let ([_, weight], [watch_port, watch_group]) = (r.get()?, r.padded(4)?);
        Ok(Self { weight, watch_port, watch_group, actions: action::read(&mut r)? })
    }

    fn write(&self, w: &mut Writer) {
        w.record(0, |w| {
            w.pad(2).put(&self.weight).put(&self.watch_port).put(&self.watch_group).pad(4);
            action::write(&self.actions, &[], w);
            w
        });
    }
}

pub fn read_meter_mod(r: &mut Reader) -> Result<(Command, MeterConfig)> {
    let command = read_command(r, Error::METER_BAD_COMMAND)?;
    Ok((command, MeterConfig { flags: r.get()?, id: r.get()?, bands: r.get()? }))
}

pub fn write_meter_mod(command: Command, meter: &MeterConfig, w: &mut Writer) {
    w.put(&[command as u16, meter.flags]).put(&meter.id).put(&meter.bands);
}

layout!(MeterConfig [length at 0, Error::BAD_LEN] { pad(2), flags, id, bands, });

impl Wire for Band {
    fn read(r: &mut Reader) -> Result<Self> {
        let (kind, body) = r.tlv(Error::METER_BAD_BAND)?;
        let ([rate, burst], level) = body.whole(|r| Ok((r.get()?, r.padded(3)?)))?;
        match kind {
            DROP => Ok(Self { rate, burst, remark: None }),
            DSCP_REMARK => Ok(Self { rate, burst, remark: Some(level) }),
            _ => Err(Error::METER_BAD_BAND),
        }
    }

    fn write(&self, w: &mut Writer) {
        let (kind, level) = self.remark.map_or((DROP, 0), |level| (DSCP_REMARK, level));
        w.aligned_tlv(kind, |w| w.put(&self.rate).put(&self.burst).put(&level));
    }
}
