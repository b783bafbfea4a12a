//! A relay of a two-way link. It decodes what it overhears in either direction, and in its turns sends the parity that
//! the ends still lack. It has no key, and passes their reports on as they came.

use super::listener::Burst;
use super::member::{Member, Part, SYMBOL_SAMPLES};
use crate::mac::two_way::{
    Aim, Carried, Control, Data, Flow, Grant, Plan, Receiving, RelayReport, SOURCE, Sending, Standing,
};
use crate::node::host::{Event, Help, Host};

/// One direction's traffic.
struct Stream {
    session: u16,
    receiving: Receiving,
    sending: Sending,
}

/// All is by flow.
#[derive(Default)]
pub(super) struct Relay {
    /// There is none until the flow's end has been heard.
    streams: [Option<Stream>; 2],
    /// The report of the flow's end that is yet to be passed on, and the time up to which that end had listened.
    reports: [Option<(Carried, i64)>; 2],
    /// The flow that was served last.
    last: usize,
}

fn aim(member: &Member, flow: Flow, stream: &Stream) -> Aim {
    let end = member.nodes.end_of(flow);
    Aim { from: member.own, flow, session: stream.session, end, target: end, server: None }
}

impl Part for Relay {
    fn hear_control(
        &mut self,
        member: &mut Member,
        burst: &Burst<'_>,
        control: &Control,
        as_of: i64,
        host: &mut dyn Host,
    ) {
        let from = burst.label.from;
        if let Some(grant) =
            control.plan.as_ref().and_then(|plan| plan.grants.last()).filter(|_| from == SOURCE)
        {
            member.expect(&Grant { node: member.nodes.destination() as u8, ..*grant });
        }
        let Some(flow) = Flow::BOTH.into_iter().find(|&flow| member.nodes.end_of(flow) == from) else {
            return;
        };
        let Some((carried, report)) = control.reports.first().and_then(|it| Some((it, it.report()?))) else {
            return;
        };
        self.reports[flow as usize] = Some((carried.clone(), as_of));
        let (stream, session, holdings) =
            (&mut self.streams[flow as usize], u16::from_be_bytes(report.session), &report.holdings);
        stream.take_if(|stream| stream.session != session);
        if report.standing == Standing::Alone {
            return;
        }
        let stream = stream.get_or_insert_with(|| Stream {
            session,
            receiving: Receiving::at(holdings),
            sending: Sending::at(holdings),
        });
        stream.receiving.follow(holdings);
        stream.sending.apply(from, holdings, as_of, &mut member.links);
        stream.sending.release(holdings, |packet, spoke| {
            if flow == Flow::Down {
                host.event(Event::Relayed(Help::new(packet, spoke)));
            }
        });
    }

    fn hear_data(&mut self, member: &mut Member, burst: &mut Burst<'_>, data: Data, _host: &mut dyn Host) {
        let Some(stream) =
            self.streams[data.flow as usize].as_mut().filter(|stream| stream.session == data.session)
        else {
            return;
        };
        let (label, count) = (burst.label, stream.receiving.count_of(data.number));
        if stream.receiving.wants(data.number)
            && let Some(packet) = stream.receiving.add(data.number, &burst.arrival(), &mut member.codec)
        {
            stream.sending.insert(count, packet.to_vec(), label.coding);
        }
        let next = member.after(&label);
        stream.sending.note(&label, member.nodes.end_of(data.flow), burst.end, next);
    }

    fn open_turn(
        &mut self,
        member: &mut Member,
        control: &mut Control,
        time: i64,
        _host: &mut dyn Host,
    ) -> f32 {
        let onward_db = Flow::BOTH.map(|flow| member.links.toward(member.nodes.end_of(flow)).at(time));
        let holding = |stream: &Option<Stream>| {
            let stream = stream.as_ref().filter(|stream| !stream.receiving.is_empty())?;
            Some((stream.session.to_be_bytes(), stream.receiving.holdings()))
        };
        let up_bits = self.streams[Flow::Up as usize]
            .as_ref()
            .map_or(0.0, |it| it.sending.due_bits(&aim(member, Flow::Up, it)));
        control.relay = Some(RelayReport {
            onward: onward_db.map(|db| (2.0 * db).round() as i8),
            holdings: self.streams.each_ref().map(holding),
            up_bytes: (up_bits / 8.0).ceil() as u32,
        });
        if member.helper() != Some(member.own) || !member.plan.carries {
            return onward_db[Flow::Up as usize];
        }
        let since = |earlier: i64| ((time - earlier) / SYMBOL_SAMPLES).clamp(0, u32::MAX.into()) as u32;
        let later = |grant: &Grant| {
            Some(Grant {
                offset: grant.offset.checked_sub(since(member.plan_time)).filter(|&it| it > 0)?,
                ..*grant
            })
        };
        control.plan = Some(Plan {
            grants: member.plan.grants.iter().filter_map(later).collect(),
            ..member.plan.clone()
        });
        let reports = self.reports.iter_mut().filter_map(Option::take);
        control.reports.extend(reports.map(|(carried, as_of)| Carried {
            delay: (since(as_of) + 1).saturating_sub(control.age),
            ..carried
        }));
        onward_db[0].min(onward_db[1])
    }

    fn send(&mut self, member: &mut Member, time: i64, room: usize, _host: &mut dyn Host) -> Option<()> {
        member.helper().filter(|&helper| helper == member.own)?;
        // The flows take turns, so that neither waits for all of the other.
        [1 - self.last, self.last].into_iter().find_map(|index| {
            let stream = self.streams[index].as_mut().filter(|_| member.plan.serves[index])?;
            let aim = aim(member, Flow::BOTH[index], stream);
            member.send_due(&mut stream.sending, &aim, (time, room), None)?;
            self.last = index;
            Some(())
        })
    }
}
