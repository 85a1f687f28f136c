import type { GuestNeeds, TargetVm } from '@drover/core';
import { excludeHint, type Findings } from '@drover/core/toolkit';
import type { OracleVmTargetOptions } from '../options.js';

type XenType = 'XEN_HVM_PV_DRIVERS' | 'XEN_HVM' | 'XEN_PVM';

/** Oracle's configuration maximums. `capability` is in those of a hypervisor that can run the type. */
const domainTypes: Record<XenType, { disks: number; nics: number; capability: string }> = {
  XEN_HVM_PV_DRIVERS: { disks: 107, nics: 8, capability: '_HVM_' },
  XEN_HVM: { disks: 4, nics: 8, capability: '_HVM_' },
  XEN_PVM: { disks: 104, nics: 31, capability: '_PVM_' },
};

export const limitsOf = (type: XenType): (typeof domainTypes)[XenType] => domainTypes[type];

/** Absent for a type that no x86 guest can have. */
export function domainTypeOf({
  vm_domain_type: type = 'XEN_HVM_PV_DRIVERS',
}: OracleVmTargetOptions): XenType | undefined {
  return type === 'LDOMS_PVM' || type === 'UNKNOWN' ? undefined : type;
}

/** Disks can be added to a running machine only through the PV drivers. */
export const workerTypeOf = (templateType: string): XenType =>
  templateType === 'XEN_PVM' ? templateType : 'XEN_HVM_PV_DRIVERS';

/** What keeps a machine from ever running here, which is worth knowing before its first sync. */
export function checkHardware(vm: TargetVm, options: OracleVmTargetOptions, findings: Findings): void {
  const refuse = (message: string): void => findings.add('error', 'unsupported', message);
  if (vm.firmware === 'uefi')
    refuse(`${vm.name} boots by UEFI, and Oracle VM gives guests only a BIOS. Choose another target.`);
  for (const { id, sectorBytes } of vm.disks)
    if (sectorBytes !== 512)
      refuse(
        `Disk ${id} has sectors of ${sectorBytes} bytes, and virtual disks have 512. Choose another target, or ${excludeHint(id)}.`,
      );
  const type = domainTypeOf(options);
  if (!type) {
    refuse(
      `vm_domain_type: no x86 guest runs as ${options.vm_domain_type}. Use XEN_HVM_PV_DRIVERS, XEN_HVM or XEN_PVM.`,
    );
    return;
  }
  const { disks, nics } = limitsOf(type);
  const nicCount = vm.nics.filter(({ connected }) => connected).length;
  if (type === 'XEN_PVM' && vm.os.family === 'windows')
    refuse('vm_domain_type: Windows does not run as XEN_PVM. Use XEN_HVM_PV_DRIVERS or XEN_HVM.');
  if (vm.disks.length > disks)
    refuse(
      `${vm.name} has ${vm.disks.length} disks, and ${type} allows ${disks}. Change vm_domain_type, or leave some out.`,
    );
  if (nicCount > nics)
    refuse(
      `${vm.name} has ${nicCount} NICs, and ${type} allows ${nics}. Change vm_domain_type, or map some networks to null.`,
    );
}

export function guestNeeds({ os }: TargetVm, options: OracleVmTargetOptions): GuestNeeds {
  const [type, isWindows] = [domainTypeOf(options), os.family === 'windows'];
  // The platform has no metadata for either kind of cloud-init to read, so it is added only where it is supplied.
  const wantsCloudbaseInit = isWindows && (options.cloudbaseinit_x64_url ?? options.cloudbaseinit_x86_url);
  // Linux drops the emulated disks for Xen's own wherever it finds those, so it needs both drivers.
  const emulated: GuestNeeds['drivers'] = isWindows ? ['ide'] : ['ide', 'xen'];
  return {
    ...(type === 'XEN_HVM' ? { drivers: emulated, diskBus: 'ide' } : { drivers: ['xen'], diskBus: 'xen' }),
    network: options.set_dhcp ? 'dhcp' : 'keep',
    tools: wantsCloudbaseInit ? ['oracle-vm-agent', 'cloud-init'] : ['oracle-vm-agent'],
    ...(type === 'XEN_PVM' && { kernelArguments: ['console=hvc0'] }),
  };
}
