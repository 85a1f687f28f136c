import { DroverError } from '@drover/core';
import { didYouMean } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import { isTrue } from '../machines/machine.js';

/** The values of CIM's `ResourceType` that matter here. Devices are classified by it alone, never by name. */
export const resourceType = {
  cpu: 3,
  memory: 4,
  ideController: 5,
  scsiController: 6,
  nic: 10,
  floppyDrive: 14,
  cdDrive: 15,
  dvdDrive: 16,
  diskDrive: 17,
  /** What XenCenter writes for every disk. */
  storageExtent: 19,
  otherController: 20,
  logicalDisk: 31,
} as const;

/** One device, which may be described by several elements: a general one, and one for a deployment option. */
export class Item {
  /** Most specific first. */
  readonly elements: XmlElement[] = [];

  get type(): number {
    return Number(this.text('ResourceType'));
  }

  get subtype(): string {
    return this.text('ResourceSubType')?.toLowerCase() ?? '';
  }

  /** Whether it is a drive for CDs or floppies, whose media are not migrated. */
  get takesMedia(): boolean {
    const { floppyDrive, cdDrive, dvdDrive } = resourceType;
    return [floppyDrive, cdDrive, dvdDrive].some((type) => type === this.type);
  }

  text(name: string): string | undefined {
    return this.elements.map((element) => element.text(name)).find((text) => text !== undefined);
  }

  config(key: string): string | undefined {
    return this.elements.map((element) => configValue(element, key)).find((value) => value !== undefined);
  }
}

/** One of VMware's settings. */
export function configValue(element: XmlElement | undefined, key: string): string | undefined {
  const settings = element?.all('Config', 'ExtraConfig');
  return settings
    ?.find((each) => each.attribute('key')?.toLowerCase() === key.toLowerCase())
    ?.attribute('value');
}

export function appliesTo(element: XmlElement, option: string | undefined): boolean {
  const options = element.attribute('configuration')?.trim();
  return !options || (option !== undefined && options.split(/\s+/).includes(option));
}

export function deploymentOptions(envelope: XmlElement): { ids: string[]; defaultId: string | undefined } {
  const options = envelope.first('DeploymentOptionSection')?.all('Configuration') ?? [];
  const preferred = options.find((option) => isTrue(option.attribute('default'))) ?? options[0];
  return {
    ids: options.flatMap((option) => option.attribute('id') ?? []),
    defaultId: preferred?.attribute('id'),
  };
}

export function chooseDeploymentOption(
  envelope: XmlElement,
  wanted: string | undefined,
  descriptor: string,
): string | undefined {
  const { ids, defaultId } = deploymentOptions(envelope);
  if (wanted === undefined || ids.length === 0) return defaultId;
  if (ids.includes(wanted)) return wanted;
  throw new DroverError(
    'INVALID_INPUT',
    `${descriptor} has no deployment option "${wanted}".${didYouMean(wanted, ids)} It has: ${ids.join(', ')}.`,
  );
}

/** The devices that a deployment option has, in document order. */
export function itemsOf(hardware: XmlElement | undefined, option: string | undefined): Item[] {
  const items: Item[] = [];
  const byInstance = new Map<string, Item>();
  // Vendors add elements of their own to `Item`, `StorageItem` and `EthernetPortItem`.
  const isItem = (each: XmlElement): boolean =>
    each.name.endsWith('item') || each.first('ResourceType') !== undefined;
  for (const element of hardware?.children.filter(isItem) ?? []) {
    if (!appliesTo(element, option) || /^(min|max)$/.test(element.attribute('bound') ?? '')) continue;
    const instance = element.text('InstanceID') ?? '';
    const earlier = instance ? byInstance.get(instance) : undefined;
    const isSpecific = (each: XmlElement): boolean => each.attribute('configuration') !== undefined;
    const sameType = earlier?.type === Number(element.text('ResourceType') ?? earlier?.type);
    // Careless exporters give one id to two devices; only a deployment option can refine a device.
    const item =
      earlier && sameType && [element, ...earlier.elements].some(isSpecific) ? earlier : new Item();
    if (item !== earlier) items.push(item);
    item.elements[isSpecific(element) ? 'unshift' : 'push'](element);
    byInstance.set(instance, item);
  }
  return items;
}
