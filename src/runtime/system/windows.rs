//! Windows. A job object stands where Linux has a control group, and there is no `fork`.

use std::ffi::{CStr, c_void};
use std::ptr::{null, null_mut};

use windows_sys::Win32::System::JobObjects::{
    JOB_OBJECT_LIMIT_JOB_MEMORY, JOB_OBJECT_LIMIT_PROCESS_MEMORY,
    JOBOBJECT_EXTENDED_LIMIT_INFORMATION, JobObjectExtendedLimitInformation,
    QueryInformationJobObject,
};
use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN, GetModuleHandleA,
    GetModuleHandleExA, GetProcAddress,
};
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_READWRITE, VirtualAlloc, VirtualFree,
};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};
use windows_sys::Win32::System::Threading::GetCurrentProcess;

/// The machine's memory, or a job's share of it, less what the process has committed.
pub fn available_memory() -> f64 {
    let mut machine =
        MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
    // SAFETY: the structure is valid, and states its own size.
    let is_known = unsafe { GlobalMemoryStatusEx(&mut machine) } != 0;
    let physical = if is_known { machine.ullTotalPhys as f64 } else { f64::INFINITY };
    let mut process = PROCESS_MEMORY_COUNTERS::default();
    // SAFETY: the size is that of the structure, which stays zero on failure.
    unsafe {
        K32GetProcessMemoryInfo(GetCurrentProcess(), &mut process, size_of_val(&process) as u32)
    };
    physical.min(job_limit()) - process.PagefileUsage as f64
}

fn job_limit() -> f64 {
    let mut job = JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
    let size = size_of_val(&job) as u32;
    // SAFETY: a null handle means the process's own job. The structure stays zero if there is none.
    unsafe {
        QueryInformationJobObject(
            null_mut(),
            JobObjectExtendedLimitInformation,
            (&raw mut job).cast(),
            size,
            null_mut(),
        )
    };
    let limits = [
        (JOB_OBJECT_LIMIT_PROCESS_MEMORY, job.ProcessMemoryLimit),
        (JOB_OBJECT_LIMIT_JOB_MEMORY, job.JobMemoryLimit),
    ];
    let in_force =
        limits.iter().filter(|(flag, _)| job.BasicLimitInformation.LimitFlags & flag != 0);
    in_force.map(|&(_, bytes)| bytes as f64).fold(f64::INFINITY, f64::min)
}

/// Large pages need a privilege that few users have.
pub fn advise_huge_pages<T>(_: &mut [T]) {}

/// The pool's threads outlive `FreeLibrary`, and must keep their code.
pub fn stay_loaded() {
    let flags = GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS;
    // SAFETY: with these flags, the name is any address within the module.
    unsafe { GetModuleHandleExA(flags, stay_loaded as *const u8, &mut null_mut()) };
}

/// Whether a job object limits the memory.
pub fn mappings_are_limited() -> bool {
    job_limit().is_finite()
}

/// Whether so many bytes could be committed now.
pub fn can_map(bytes: usize) -> bool {
    // SAFETY: a fresh region is made and removed; nothing else is touched.
    unsafe {
        let region = VirtualAlloc(null(), bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
        !region.is_null() && VirtualFree(region, 0, MEM_RELEASE) != 0
    }
}

pub fn run_in_child_of_fork(_: extern "C" fn()) {}

/// Null unless the runtime of GCC, LLVM or Microsoft is loaded.
pub fn open_mp_symbol(name: &CStr) -> *mut c_void {
    // SAFETY: both names end in a null, and the module is checked.
    let within = |library: &CStr| unsafe {
        let module = GetModuleHandleA(library.as_ptr().cast());
        if module.is_null() { None } else { GetProcAddress(module, name.as_ptr().cast()) }
    };
    let found = [c"libgomp-1.dll", c"libomp.dll", c"vcomp140.dll"].into_iter().find_map(within);
    found.map_or(null_mut(), |function| function as *mut c_void)
}
