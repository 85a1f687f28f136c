import type { Concern, CpuModel, Disk, GuestOs, IpAddress, Nic, OmittedDisk, Vm } from '@drover/core';
import type { Choices, Expression, ScalarType } from './expression.js';

export type Shape =
  | ({ type: ScalarType } & Pick<Expression, 'choices' | 'unit'>)
  | { type: 'record'; fields: Record<string, Field> }
  | { type: 'list'; item: Shape };

export interface Field {
  shape: Shape;
  read(owner: unknown): unknown;
}

const text: Shape = { type: 'text' };
const number: Shape = { type: 'a number' };
const flag: Shape = { type: 'true or false' };
const bytes: Shape = { type: 'a number', unit: 'bytes' };
const mebibytes: Shape = { type: 'a number', unit: 'MiB' };
const gibibytes: Shape = { type: 'a number', unit: 'GiB' };
const list = (item: Shape): Shape => ({ type: 'list', item });
const oneOf = (choices: Choices): Shape => ({ type: 'text', choices });

/** `own` must name every key of the model, so that a new one cannot be forgotten. `derived` holds Forklift's names. */
function record<Owner>(
  own: Record<keyof Owner, Shape>,
  derived: Record<string, [Shape, (owner: Owner) => unknown]> = {},
): Shape {
  const fields: Record<string, Field> = {};
  for (const [name, shape] of Object.entries<Shape>(own)) {
    fields[name] = { shape, read: (owner) => (owner as Record<string, unknown>)[name] };
  }
  for (const [name, [shape, read]] of Object.entries(derived)) {
    fields[name] = { shape, read: (owner) => read(owner as Owner) };
  }
  return { type: 'record', fields };
}

const [MiB, GiB] = [2 ** 20, 2 ** 30];
const powerState = oneOf({
  running: ['poweredOn', 'on', 'up', 'active'],
  stopped: ['poweredOff', 'off', 'down', 'shutoff'],
  suspended: [],
  unknown: [],
} satisfies Record<Vm['powerState'], string[]>);
const severity = oneOf({ error: ['Critical'], warning: ['Warning'], info: ['Information'] });
const named = record<{ name: string }>({ name: text });

const disk = record<Disk>(
  {
    id: text,
    name: text,
    sizeBytes: bytes,
    bus: text,
    sectorBytes: bytes,
    boot: flag,
    serial: text,
    backend: text,
    storedAs: record<NonNullable<Disk['storedAs']>>({ name: text, namespace: text }),
    sharedId: text,
    driveLetter: text,
  },
  {
    capacity: [bytes, ({ sizeBytes }) => sizeBytes],
    capacityInBytes: [bytes, ({ sizeBytes }) => sizeBytes],
    capacityGB: [gibibytes, ({ sizeBytes }) => sizeBytes / GiB],
    datastore: [named, ({ backend }) => ({ name: backend })],
    shared: [flag, ({ sharedId }) => sharedId !== undefined],
    boot: [flag, ({ boot }) => boot ?? false],
  },
);

const omittedDisk = record<OmittedDisk>({ id: text, bus: text, serial: text, position: number });

const address = record<IpAddress>(
  { address: text, prefixLength: number, floating: flag },
  { floating: [flag, ({ floating }) => floating ?? false] },
);

const nic = record<Nic>({
  id: text,
  network: text,
  mac: text,
  model: text,
  connected: flag,
  addresses: list(address),
  guestName: text,
});

const concern = record<Concern>(
  { severity, code: text, message: text, disk: text, whileRunning: flag },
  { category: [severity, (each) => each.severity] },
);

const storageOf = ({ disks }: Vm): number => disks.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
const concernsOf = (wanted: Concern['severity']): [Shape, (vm: Vm) => number] => [
  number,
  ({ concerns }) => concerns.filter((each) => each.severity === wanted).length,
];
const firstAddress = ({ nics }: Vm): string | undefined =>
  nics.flatMap(({ addresses }) => addresses).find(({ floating }) => !floating)?.address;

/** What a query may ask of a machine. */
export const machine: Shape = record<Vm>(
  {
    id: text,
    name: text,
    description: text,
    uuid: text,
    cpuCount: number,
    coresPerSocket: number,
    cpuModel: record<CpuModel>({ name: text, flags: list(text) }),
    memoryBytes: bytes,
    firmware: oneOf({ bios: [], uefi: ['efi'], unknown: [] } satisfies Record<Vm['firmware'], string[]>),
    secureBoot: flag,
    tpm: flag,
    os: record<GuestOs>({ family: oneOf({ linux: [], windows: [], other: [], unknown: [] }), name: text }),
    powerState,
    host: text,
    disks: list(disk),
    omittedDisks: list(omittedDisk),
    nics: list(nic),
    guestTools: list(text),
    concerns: list(concern),
  },
  {
    omittedDisks: [list(omittedDisk), ({ omittedDisks = [] }) => omittedDisks],
    memory: [bytes, ({ memoryBytes }) => memoryBytes],
    memoryMB: [mebibytes, ({ memoryBytes }) => memoryBytes / MiB],
    memoryGB: [gibibytes, ({ memoryBytes }) => memoryBytes / GiB],
    status: [powerState, (vm) => vm.powerState],
    guestName: [text, ({ os }) => os.name],
    guestOS: [text, ({ os }) => os.name],
    ipAddress: [text, firstAddress],
    guestIP: [text, firstAddress],
    tpmEnabled: [flag, ({ tpm }) => tpm],
    numDisks: [number, ({ disks }) => disks.length],
    numNics: [number, ({ nics }) => nics.length],
    storageGB: [gibibytes, (vm) => storageOf(vm) / GiB],
    diskGB: [gibibytes, (vm) => storageOf(vm) / GiB],
    networks: [
      list(named),
      ({ nics }) => [...new Set(nics.flatMap(({ network }) => network ?? []))].map((name) => ({ name })),
    ],
    criticalConcerns: concernsOf('error'),
    warningConcerns: concernsOf('warning'),
    infoConcerns: concernsOf('info'),
  },
);
