import type { Concern } from '@drover/core';
import type { XmlElement } from '@drover/core/xml';

const warning = (code: string, message: string): Concern => ({ severity: 'warning', code, message });

function deviceConcern(device: XmlElement): Concern | undefined {
  const kind = device.attribute(device.name === 'memory' ? 'model' : 'device') ?? device.name;
  const target = device.first('target');
  const title = [kind, 'device', target?.attribute('dev') ?? target?.attribute('dir')]
    .filter(Boolean)
    .join(' ');
  if (['hostdev', 'filesystem', 'lun', 'nvdimm', 'virtio-pmem'].includes(kind))
    return warning('host-device', `The ${title} belongs to this host, and is not copied.`);
  const source = device.first('source');
  const hasMedium = ['file', 'dev', 'name', 'volume', 'dir'].some((name) => source?.attribute(name));
  return kind === 'floppy' && hasMedium
    ? warning('disk-not-copied', `The ${title} is not copied. Move its data yourself.`)
    : undefined;
}

/** Names the storage that a domain has beside the disks that are copied. */
export function uncopiedStorage(domain: XmlElement): Concern[] {
  const concerns = (domain.first('devices')?.children ?? []).flatMap((device) => deviceConcern(device) ?? []);
  const ownArguments = domain.first('commandline')?.all('arg') ?? [];
  if (ownArguments.some((each) => /^--?(drive|blockdev|hd[a-d])$/.test(each.attribute('value') ?? ''))) {
    const message =
      'The domain adds a drive in <qemu:commandline>, which is not copied. Declare it as a <disk> to have it copied.';
    concerns.push(warning('disk-not-copied', message));
  }
  return concerns;
}
