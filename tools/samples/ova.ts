import { createHash } from 'node:crypto';
import { streamVmdk } from './stream-vmdk.js';
import { tar } from './tar.js';

export interface SampleDisk {
  sizeBytes: number;
  /** Absent for a disk with no file. */
  href?: string;
  /** Further attributes of its `File` element. */
  fileAttributes?: string;
  format?: string;
}

const vmdkFormat = 'http://www.vmware.com/interfaces/specifications/vmdk.html#streamOptimized';

/** A hardware item, from its `rasd` elements. */
export function ovfItem(fields: Record<string, string | number>, attributes = ''): string {
  const elements = Object.entries(fields).map(([name, value]) => `<rasd:${name}>${value}</rasd:${name}>`);
  return `<Item ${attributes}>${elements.join('')}</Item>`;
}

/** A descriptor of one machine with one CPU, 64 MiB and one NIC. `hardware` is added to its hardware section. */
export function ovfDescriptor(name: string, disks: SampleDisk[], hardware = ''): string {
  const each = (render: (disk: SampleDisk, index: number) => string): string => disks.map(render).join('\n');
  return `<?xml version="1.0" encoding="UTF-8"?>
<Envelope xmlns="http://schemas.dmtf.org/ovf/envelope/1" xmlns:ovf="http://schemas.dmtf.org/ovf/envelope/1"
  xmlns:rasd="http://schemas.dmtf.org/wbem/wscim/1/cim-schema/2/CIM_ResourceAllocationSettingData"
  xmlns:vmw="http://www.vmware.com/schema/ovf">
<References>
${each(({ href, fileAttributes = '' }, index) => (href ? `<File ovf:id="file${index}" ovf:href="${href}" ${fileAttributes}/>` : ''))}
</References>
<DiskSection>
${each(({ href, sizeBytes, format = vmdkFormat }, index) => `<Disk ovf:diskId="disk${index}" ovf:capacity="${sizeBytes}"${href ? ` ovf:fileRef="file${index}" ovf:format="${format}"` : ''}/>`)}
</DiskSection>
<VirtualSystem ovf:id="vm">
<Name>${name}</Name>
<VirtualHardwareSection>
${ovfItem({ InstanceID: 1, ResourceType: 3, VirtualQuantity: 1 })}
${ovfItem({ AllocationUnits: 'byte * 2^20', InstanceID: 2, ResourceType: 4, VirtualQuantity: 64 })}
${ovfItem({ InstanceID: 3, ResourceSubType: 'VirtualSCSI', ResourceType: 6 })}
${ovfItem({ Address: '00:50:56:AA:BB:01', Connection: 'VM Network', InstanceID: 4, ResourceType: 10 })}
${each((_, index) => ovfItem({ AddressOnParent: index, HostResource: `ovf:/disk/disk${index}`, InstanceID: 10 + index, Parent: 3, ResourceType: 17 }))}
${hardware}
</VirtualHardwareSection>
</VirtualSystem>
</Envelope>
`;
}

export function manifest(files: Record<string, string | Buffer>): string {
  const line = ([name, content]: [string, string | Buffer]): string =>
    `SHA256(${name})= ${createHash('sha256').update(content).digest('hex')}\n`;
  return Object.entries(files).map(line).join('');
}

/** An OVA with these disks, as vSphere would export it. */
export function ova(name: string, contents: Buffer[], hardware = ''): Buffer {
  const disks = contents.map((content, index) => ({
    href: `disk${index}.vmdk`,
    sizeBytes: content.length,
    content,
  }));
  const descriptor = { 'vm.ovf': ovfDescriptor(name, disks, hardware) };
  const images = Object.fromEntries(disks.map(({ href, content }) => [href, streamVmdk(content)]));
  return tar({ ...descriptor, 'vm.mf': manifest({ ...descriptor, ...images }), ...images });
}
