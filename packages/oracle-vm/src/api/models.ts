import { z } from 'zod';

/** What every object has. An id is the `value` of the API's. */
export interface Entity {
  id: string;
  name: string;
  description: string;
  /** Whether a job holds it. Its other fields are then in flux. */
  locked: boolean;
}

/** As much of each type of object as Drover reads. */
export interface Models {
  Manager: Entity & { managerRunState: string; managerTime: number };
  Job: Entity & {
    summaryDone: boolean;
    jobRunState: string;
    jobSummaryState: string;
    resultId?: { type: string; value: string } | null;
    error?: { message: string } | null;
    childJobIds: string[];
    user: string;
    abortedByUser: string;
    startTime?: number | null;
  };
  ServerPool: Entity;
  Server: Entity & {
    serverPoolId: string | undefined;
    serverRunState: string;
    serverRoles: string[];
    maintenanceMode: boolean;
    /** In MiB. */
    memory: number;
    ethernetPortIds: string[];
    hypervisor?: { type: string; capabilities: string[] } | null;
  };
  Repository: Entity & { presentedServerIds: string[]; fileSystemId: string | undefined };
  FileSystem: Entity & { freeSize: number; storageElementId: string | undefined };
  Network: Entity & {
    roles: string[];
    serverId: string | undefined;
    ethernetPortIds: string[];
    vlanInterfaceIds: string[];
  };
  Vm: Entity & {
    vmRunState: string;
    vmDomainType: string;
    repositoryId: string | undefined;
    vmDiskMappingIds: string[];
  };
  VirtualDisk: Entity & {
    diskType: string;
    size: number;
    shareable: boolean;
    repositoryId: string | undefined;
    vmDiskMappingIds: string[];
  };
  VmDiskMapping: Entity & {
    diskTarget: number;
    diskWriteMode: string;
    virtualDiskId: string | undefined;
    storageElementId: string | undefined;
  };
  VirtualNic: Entity & {
    macAddress: string;
    ipAddresses: string[];
    networkId: string | undefined;
    vmId: string | undefined;
  };
}

export type Kind = keyof Models;

/** An id as a request's body has it. */
export const refTo = (kind: Kind, value: string): { type: string; value: string } => ({
  type: `com.oracle.ovm.mgr.ws.model.${kind}`,
  value,
});

// The manager writes `null` for whatever is empty.
const or = <T, Empty>(schema: z.ZodType<T>, empty: Empty): z.ZodType<T | Empty> =>
  schema.nullish().transform((value) => value ?? empty);
const text = or(z.string(), '');
const words = or(z.array(z.string()), []);
const number = or(z.number(), 0);
const truth = or(z.boolean(), false);
const id = z.object({ value: z.string() }).transform(({ value }) => value);
const link = or(id, undefined);
const links = or(z.array(id), []);
const entity = z.object({ id, name: text, description: text, locked: truth });
const address = z.union([z.string(), z.object({ address: text }).transform((each) => each.address)]);

export const idsSchema: z.ZodType<{ id: string; name: string }[]> = z.array(
  z.object({ value: z.string(), name: text }).transform(({ value, name }) => ({ id: value, name })),
);

export const schemas: { [K in Kind]: z.ZodType<Models[K]> } = {
  Manager: entity.extend({ managerRunState: z.string(), managerTime: z.number() }),
  Job: entity.extend({
    summaryDone: z.boolean(),
    jobRunState: text,
    jobSummaryState: text,
    resultId: z.object({ type: z.string(), value: z.string() }).nullish(),
    error: z.object({ message: text }).nullish(),
    childJobIds: links,
    user: text,
    abortedByUser: text,
    startTime: z.number().nullish(),
  }),
  ServerPool: entity,
  Server: entity.extend({
    serverPoolId: link,
    serverRunState: text,
    serverRoles: words,
    maintenanceMode: truth,
    memory: number,
    ethernetPortIds: links,
    hypervisor: z.object({ type: text, capabilities: words }).nullish(),
  }),
  Repository: entity.extend({ presentedServerIds: links, fileSystemId: link }),
  FileSystem: entity.extend({ freeSize: number, storageElementId: link }),
  Network: entity.extend({ roles: words, serverId: link, ethernetPortIds: links, vlanInterfaceIds: links }),
  Vm: entity.extend({ vmRunState: text, vmDomainType: text, repositoryId: link, vmDiskMappingIds: links }),
  VirtualDisk: entity.extend({
    diskType: text,
    size: number,
    shareable: truth,
    repositoryId: link,
    vmDiskMappingIds: links,
  }),
  VmDiskMapping: entity.extend({
    diskTarget: z.number(),
    diskWriteMode: text,
    virtualDiskId: link,
    storageElementId: link,
  }),
  VirtualNic: entity.extend({
    macAddress: text,
    ipAddresses: or(z.array(address), []),
    networkId: link,
    vmId: link,
  }),
};
