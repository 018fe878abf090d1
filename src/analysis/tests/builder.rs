//! Builds the facts of a crash. Times are in milliseconds.

use crate::format::model::*;
use crate::report::{Confidence, Report, Resource, VerdictKind};
use crate::{Dump, Options};

/// Sign-extended, as RADV's addresses are.
pub const POOL: u64 = 0xffff_8001_0020_0000;
pub const MIB: u64 = 1 << 20;
pub const SUBMITTED: u64 = 100;
pub const LOST: u64 = 200;
pub const DEVICE_LOST: i32 = -4;
pub const READ: i32 = 1;
pub const WRITE: i32 = 2;

pub const DISPATCH: u16 = 0;
pub const DRAW: u16 = 1;
pub const BARRIER: u16 = 2;
pub const EXECUTE: u16 = 3;
pub const FILL: u16 = 4;
pub const BIND_VERTICES: u16 = 5;
pub const BEGIN_PASS: u16 = 6;
pub const END_PASS: u16 = 7;
pub const SET_EVENT: u16 = 8;
pub const WAIT_EVENTS: u16 = 9;
pub const SET_CHECKPOINT: u16 = 10;

pub fn ms(milliseconds: u64) -> Time {
    Time(milliseconds * 1_000_000)
}

pub fn command_types() -> Vec<CommandType> {
    use CommandClass::*;
    let number = |name| (name, ValueType::Unsigned);
    let bits = |name| (name, ValueType::Bits);
    let handle = |name, object_type| (name, ValueType::Handle(object_type));
    let types = [
        (
            DISPATCH,
            "vkCmdDispatch",
            Dispatch,
            ["groupCountX", "groupCountY", "groupCountZ"].map(number).into(),
        ),
        (DRAW, "vkCmdDraw", Draw, vec![number("vertexCount")]),
        (
            BARRIER,
            "vkCmdPipelineBarrier",
            Barrier,
            vec![
                bits("srcStageMask"),
                bits("dstStageMask"),
                number("bufferMemoryBarrierCount"),
                handle("pBufferMemoryBarriers.buffer", ObjectType::BUFFER),
                handle("pImageMemoryBarriers.image", ObjectType::IMAGE),
            ],
        ),
        (EXECUTE, "vkCmdExecuteCommands", Execute, vec![]),
        (FILL, "vkCmdFillBuffer", Transfer, vec![handle("dstBuffer", ObjectType::BUFFER), number("size")]),
        (
            BIND_VERTICES,
            "vkCmdBindVertexBuffers",
            Binding,
            vec![number("firstBinding"), handle("pBuffers", ObjectType::BUFFER)],
        ),
        (BEGIN_PASS, "vkCmdBeginRendering", BeginPass, vec![handle("imageView", ObjectType::IMAGE_VIEW)]),
        (END_PASS, "vkCmdEndRendering", EndPass, vec![]),
        (SET_EVENT, "vkCmdSetEvent", Barrier, vec![handle("event", ObjectType::EVENT)]),
        (WAIT_EVENTS, "vkCmdWaitEvents", Barrier, vec![handle("pEvents", ObjectType::EVENT)]),
        (SET_CHECKPOINT, "vkCmdSetCheckpointNV", Query, vec![bits("pCheckpointMarker")]),
    ];
    let parameter = |(name, value_type): (&str, _)| Parameter { name: name.into(), value_type };
    let command_type = |(id, name, class, parameters): (_, &str, _, Vec<_>)| CommandType {
        id,
        name: name.into(),
        class,
        parameters: parameters.into_iter().map(parameter).collect(),
    };
    types.map(command_type).into()
}

pub fn call(command_type: u16, arguments: &[u64]) -> Command {
    Command::Call {
        command_type,
        marked: command_type != BIND_VERTICES,
        arguments: arguments.into(),
        details: Box::default(),
    }
}

pub fn unmarked(mut command: Command) -> Command {
    if let Command::Call { marked, .. } = &mut command {
        *marked = false;
    }
    command
}

/// Tests tell commands apart by their first argument.
pub fn dispatch(groups: u64) -> Command {
    call(DISPATCH, &[groups, 1, 1])
}

pub fn dispatches(count: u64) -> Vec<Command> {
    (1..=count).map(dispatch).collect()
}

pub fn draw(vertices: u64) -> Command {
    call(DRAW, &[vertices])
}

pub fn barrier() -> Command {
    call(BARRIER, &[])
}

pub fn label(text: &str) -> Command {
    Command::BeginLabel(text.into())
}

pub fn push(pointer: u64) -> Command {
    Command::PushConstants { offset: 0, data: pointer.to_le_bytes()[..].into() }
}

pub fn bind(bind_point: i32, pipeline: Handle) -> Command {
    Command::BindPipeline { bind_point, pipeline }
}

pub fn reading(recording: RecordingId, top: u32, bottom: u32) -> MarkerReading {
    MarkerReading { recording, top, bottom, shared: false }
}

/// A loss on a driver that offers everything and has reported no fault.
pub fn crash() -> Facts {
    let device = Device {
        name: "AMD Radeon RX 6800 (RADV NAVI21)".into(),
        vendor_id: 0x1002,
        device_id: 0x73bf,
        device_type: 2,
        api_version: 1 << 22 | 4 << 12,
        driver_version: 26 << 22 | 1 << 12,
        driver_id: 3,
        driver_name: "radv".into(),
        application: Application { name: "Game".into(), version: 1 << 22, ..Default::default() },
        queues: vec![Queue { flags: 7, ..Default::default() }],
        sources: Sources {
            ext_fault: true,
            binding_report: true,
            coherent_markers: true,
            ..Default::default()
        },
        marker_method: MarkerMethod::BufferMarker,
        ..Default::default()
    };
    let capture = Capture {
        command: vec!["./game".into()],
        writer: "0.1.0".into(),
        time: ms(LOST + 1),
        process: Process { pid: 4711, name: "game".into(), ..Default::default() },
        progress: Progress { markers_read: ms(LOST), stalled_for: 0 },
        ..Default::default()
    };
    let origin = FaultOrigin::Ext { count_result: 0, fetch_result: 0 };
    Facts {
        capture: Some(capture),
        device: Some(device),
        loss: Some(Loss {
            time: ms(LOST),
            call: "vkQueueSubmit".into(),
            result: DEVICE_LOST,
            ..Default::default()
        }),
        faults: vec![Fault {
            time: ms(LOST),
            origin,
            description: String::new(),
            addresses: vec![],
            vendor: vec![],
        }],
        command_types: command_types(),
        ..Default::default()
    }
}

/// A write fault in the page at `address`, while all of `commands` are in flight.
pub fn fault_during(address: u64, commands: Vec<Command>) -> Facts {
    let mut facts = crash();
    facts.fault(WRITE, address, 0x1000);
    facts.run(commands, u32::MAX, 1);
    facts
}

impl Facts {
    pub fn gpu(&mut self) -> &mut Device {
        self.device.as_mut().unwrap()
    }

    pub fn captured(&mut self) -> &mut Capture {
        self.capture.as_mut().unwrap()
    }

    /// The same, dumped for another reason after its work had stood still for `stall`.
    pub fn without_loss(mut self, trigger: Trigger, stall: u64) -> Self {
        (self.loss, self.faults) = Default::default();
        (self.captured().trigger, self.captured().progress.stalled_for) = (trigger, ms(stall).0);
        self
    }

    pub fn add_fault(&mut self, at: u64, origin: FaultOrigin) -> &mut Fault {
        let (description, addresses, vendor) = Default::default();
        self.faults.push(Fault { time: ms(at), origin, description, addresses, vendor });
        self.faults.last_mut().unwrap()
    }

    pub fn fault(&mut self, address_type: i32, address: u64, precision: u64) {
        self.faults[0].addresses.push(FaultAddress {
            address_type: address_type.into(),
            address: GpuAddress(address),
            precision,
        });
    }

    pub fn record(&mut self, commands: Vec<Command>) -> RecordingId {
        let id = RecordingId(self.recordings.len() as u32 + 1);
        let is_action =
            |c: &&Command| matches!(c, Command::Call { command_type, .. } if *command_type != BIND_VERTICES);
        let action_count = commands.iter().filter(is_action).count() as u32;
        self.recordings.push(Recording {
            id,
            command_buffer: Handle(0xc0 + u64::from(id.0)),
            began: ms(50),
            ended: ms(51),
            action_count,
            last_marker: action_count + 1,
            commands,
            ..Default::default()
        });
        id
    }

    /// Each submission comes 1 ms after the one before.
    pub fn submit(&mut self, recordings: &[RecordingId], markers: &[MarkerReading]) -> &mut Submission {
        let earlier = self.submissions.len() as u64;
        self.submissions.push(Submission {
            id: SubmissionId(earlier + 1),
            time: ms(SUBMITTED + earlier),
            recordings: recordings.into(),
            markers: markers.into(),
            result: Some(0),
            ..Default::default()
        });
        self.submissions.last_mut().unwrap()
    }

    pub fn run(&mut self, commands: Vec<Command>, top: u32, bottom: u32) -> &mut Submission {
        let id = self.record(commands);
        self.submit(&[id], &[reading(id, top, bottom)])
    }

    /// The n-th object has the id and the handle n, from 1.
    pub fn object(&mut self, object_type: ObjectType, name: &str) -> &mut Object {
        let number = self.objects.len() as u64 + 1;
        let (id, handle) = (ObjectId(number), Handle(number));
        self.objects.push(Object {
            id,
            object_type,
            handle,
            name: name.into(),
            created: ms(1),
            ..Default::default()
        });
        self.objects.last_mut().unwrap()
    }

    pub fn placed(&mut self, object_type: ObjectType, name: &str, base: u64, size: u64) -> &mut Object {
        let object = self.object(object_type, name);
        object.size = size;
        object.ranges.push(AddressRange { base: GpuAddress(base), size, ..Default::default() });
        object
    }

    pub fn buffer(&mut self, name: &str, base: u64, size: u64) -> &mut Object {
        self.placed(ObjectType::BUFFER, name, base, size)
    }

    pub fn pipeline(&mut self, name: &str) -> Handle {
        let shader = Some(ShaderHash::of(name.as_bytes()));
        let stage = Stage { stage: 0x20, entry_point: "main".into(), shader, ..Default::default() };
        let pipeline = self.object(ObjectType::PIPELINE, name);
        pipeline.detail = ObjectDetail::Program { stages: vec![stage] };
        pipeline.handle
    }

    pub fn report(&self) -> Report {
        crate::analyze(&Dump::from_facts(self.clone()), &Options::default())
    }
}

impl Fault {
    pub fn at(&mut self, address_type: i32, address: u64) -> &mut Self {
        self.addresses.push(FaultAddress {
            address_type: address_type.into(),
            address: GpuAddress(address),
            precision: 0x1000,
        });
        self
    }
}

impl Object {
    pub fn destroy(&mut self, at: u64) -> &mut Self {
        self.destroyed = Some(ms(at));
        self
    }

    pub fn build_on(&mut self, parent: u64, offset: u64) -> &mut Self {
        self.parents.push(Parent { id: ObjectId(parent), offset, bound: ms(2) });
        self
    }
}

impl Report {
    pub(super) fn conclusion(&self) -> (VerdictKind, Confidence) {
        (self.verdict.kind, self.verdict.confidence)
    }

    /// Each suspect's first argument, or else its name.
    pub(super) fn ranking(&self) -> Vec<&str> {
        self.suspects.iter().map(|s| s.arguments.first().map_or(&*s.command, |first| &first.value)).collect()
    }

    pub(super) fn first_resource(&self) -> &Resource {
        &self.faults[0].addresses[0].resources[0]
    }

    #[track_caller]
    pub(super) fn assert_says(&self, words: &str) {
        let verdict = &self.verdict;
        let mut all = [&verdict.summary].into_iter().chain(&verdict.evidence).chain(&verdict.next_steps);
        assert!(all.any(|text| text.contains(words)), "{words:?} is not in {verdict:#?}");
    }
}
