import type { DiskBus } from '@drover/core';
import { diskLetters } from '@drover/core/toolkit';

/** Matches the names that depend on the virtual hardware, wherever they stand in a text. */
export const unstableName: RegExp =
  /\/dev\/(?:(?:sd|hd|vd|xvd)[a-z]+\d*|nvme\d+n\d+(?:p\d+)?|disk\/by-path\/[\w:.-]+|disk\/by-id\/(?:scsi|wwn|ata|nvme|virtio)-[\w:.-]+)(?![\w/-])/g;

/** A name that depends on the hardware, taken apart. */
export interface Name {
  /** The name of its disk. */
  disk: string;
  partition: number;
  prefix?: string;
  /** Its position among the disks with that prefix. */
  position?: number;
}

export function parseName(name: string): Name | undefined {
  const lettered = /^(\/dev\/(sd|hd|vd|xvd)([a-z]+))(\d*)$/.exec(name);
  if (lettered) {
    const [, disk = '', prefix, letters = '', partition] = lettered;
    const position = [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 96, 0) - 1;
    return { disk, prefix, position, partition: Number(partition) };
  }
  const nvme = /^(\/dev\/nvme(\d+)n(\d+))(?:p(\d+))?$/.exec(name);
  if (nvme) {
    // One controller with several namespaces, or one namespace on each of several controllers.
    const [, disk = '', controller, namespace, partition = 0] = nvme;
    const isPlain = controller === '0' || namespace === '1';
    const place = isPlain ? { prefix: 'nvme', position: Number(controller) + Number(namespace) - 1 } : {};
    return { disk, partition: Number(partition), ...place };
  }
  const linked = /^(\/dev\/disk\/by-(?:path|id)\/(?!dm-|lvm-|md-).+?)(?:-part(\d+))?$/.exec(name);
  return linked ? { disk: linked[1] ?? '', partition: Number(linked[2] ?? 0) } : undefined;
}

/** The name that Linux gives the disk at `index` on a bus. */
export function diskName(bus: DiskBus, index: number): string {
  if (bus === 'nvme') return `/dev/nvme0n${index + 1}`;
  return `/dev/${bus === 'virtio' ? 'vd' : bus === 'xen' ? 'xvd' : 'sd'}${diskLetters(index)}`;
}
