//! A fault as the profile's driver would describe it, for either fault extension.

use crate::simulate::Scenario;
use crate::simulate::gpu::fault::{Access, Fault};
use crate::simulate::profile::{Instruction, Precision, Profile, VendorCode, Wording};
use ash::vk::{self, DeviceFaultAddressInfoEXT as Address, DeviceFaultAddressTypeEXT as AddressType};
use std::ffi::c_char;

/// The same in every run, as on real drivers. No object lies there.
const INSTRUCTION_ADDRESS: u64 = 0x3000_0001_2340;
const INSTRUCTION_SIZE: u64 = 0x10;
/// How far into its page an exact address lies.
const EXACT_OFFSET: u64 = 0x20;

pub type Text = [c_char; vk::MAX_DESCRIPTION_SIZE];

#[derive(Default)]
pub struct Account {
    /// `None` leaves the field as the caller had it.
    pub description: Option<Text>,
    pub data: Option<Address>,
    pub instructions: Vec<Address>,
    pub vendor: Option<vk::DeviceFaultVendorInfoEXT>,
}

impl Account {
    pub fn new(fault: &Fault, profile: &Profile) -> Self {
        let data = fault.access.map(|access| data_address(access, profile));
        let instruction = |address_type, index: u64| Address {
            address_type,
            reported_address: INSTRUCTION_ADDRESS + index * INSTRUCTION_SIZE,
            address_precision: INSTRUCTION_SIZE,
        };
        let in_code = |address_type, at: Access| Address {
            address_type,
            // The bits below the precision tell nothing, so they must not give the instruction away.
            reported_address: as_reported(at.address - at.address % at.precision.max(1), profile),
            address_precision: at.precision,
        };
        let instructions = match (data, fault.instruction) {
            (_, at) if fault.scenario == Scenario::InvalidInstruction => {
                let invalid = AddressType::INSTRUCTION_POINTER_INVALID;
                vec![at.map_or_else(|| instruction(invalid, 0), |at| in_code(invalid, at))]
            }
            (Some(_), Some(at)) => vec![in_code(AddressType::INSTRUCTION_POINTER_FAULT, at)],
            (None, Some(at)) => {
                vec![
                    in_code(AddressType::INSTRUCTION_POINTER_UNKNOWN, at);
                    profile.stuck_shaders.max(1) as usize
                ]
            }
            (Some(_), None) if profile.instruction == Instruction::Absent => Vec::new(),
            (Some(_), None) => vec![instruction(AddressType::INSTRUCTION_POINTER_FAULT, 0)],
            (None, None) => (0..profile.stuck_shaders)
                .map(|index| instruction(AddressType::INSTRUCTION_POINTER_UNKNOWN, index))
                .collect(),
        };
        let code = match fault.scenario {
            Scenario::OutOfMemory => profile.out_of_memory_code,
            _ => profile.loss_code,
        };
        let vendor = code.map(|VendorCode { code, data, description }| vk::DeviceFaultVendorInfoEXT {
            description: text(description),
            vendor_fault_code: code,
            vendor_fault_data: data,
        });
        let description = description(fault, data, profile.wording).as_deref().map(text);
        Self { description, data, instructions, vendor }
    }
}

fn data_address(access: Access, profile: &Profile) -> Address {
    let (address, address_precision) = match profile.precision {
        Precision::Fitting | Precision::Page => (access.address, access.precision),
        Precision::Claimed(claimed) => (access.address + EXACT_OFFSET % access.precision, claimed),
    };
    let reported_address = as_reported(address, profile);
    Address { address_type: AddressType::WRITE_INVALID, reported_address, address_precision }
}

fn as_reported(address: u64, profile: &Profile) -> u64 {
    if profile.sign_extends { ((address << 16) as i64 >> 16) as u64 } else { address }
}

fn description(fault: &Fault, data: Option<Address>, wording: Wording) -> Option<String> {
    let signature = fault.description();
    Some(match (wording, data) {
        (Wording::Empty, _) => String::new(),
        (Wording::UntouchedWithoutAddress, None) => return None,
        (Wording::NoFaultDetected, None) => format!("{signature}. No fault detected"),
        (Wording::Structured, Some(data)) => format!(
            "{signature}. Exception type 0xc3: TRANSLATION_FAULT at level 3. VA: {:#x}. \
             Access type 0x3: Write. Source id 0x240: Shader core 1. Group 0.",
            data.reported_address
        ),
        _ => signature,
    })
}

/// A terminated field, cut to fit.
pub fn text(words: &str) -> Text {
    let mut field = [0; vk::MAX_DESCRIPTION_SIZE];
    let room = field.iter_mut().take(vk::MAX_DESCRIPTION_SIZE - 1);
    room.zip(words.bytes()).for_each(|(target, byte)| *target = byte as c_char);
    field
}
