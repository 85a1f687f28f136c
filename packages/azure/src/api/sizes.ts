import type { ResourceSku } from '@azure/arm-compute';
import { type CallOptions, DroverError, type Size } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import {
  type Findings,
  formatBytes,
  pickSize,
  type Quota,
  type Renewable,
  renewable,
} from '@drover/core/toolkit';
import { all, type Cloud, sdk } from './cloud.js';
import { pick } from './directory.js';

export type Generation = 'V1' | 'V2';

/** What an older catalogue does not say is `undefined`, and is left for Azure to judge. */
export interface VmSize extends Size {
  maxDataDisks: number;
  maxNics?: number | undefined;
  generations?: string[] | undefined;
  takesPremium?: boolean | undefined;
  /** The name of its quota. */
  family?: string | undefined;
  isArm?: boolean;
  /** Whether the host gives it a temporary disk, or local NVMe disks. */
  hasLocalDisk?: boolean;
  /** Why no migrated machine can have it. */
  obstacle?: string | undefined;
}

export interface SizeNeeds extends Pick<Size, 'cpuCount' | 'memoryBytes'> {
  dataDisks: number;
  nics: number;
  generation: Generation;
  premium: boolean;
}

function sizeOf({ name = '', family, capabilities = [], restrictions = [] }: ResourceSku): VmSize {
  const value = (key: string): string | undefined => capabilities.find((each) => each.name === key)?.value;
  const isArm = /arm/i.test(value('CpuArchitectureType') ?? '');
  const obstacles = [
    restrictions.some(({ type }) => type === 'Location') && 'is not offered to this subscription there',
    isArm && 'has Arm processors',
    !(value('DiskControllerTypes') ?? 'SCSI').includes('SCSI') && 'takes disks by NVMe alone',
    value('ConfidentialComputingType') !== undefined && 'is for confidential machines',
  ];
  return {
    ...{ id: name, name, family, isArm },
    cpuCount: Number(value('vCPUsAvailable') ?? value('vCPUs')),
    memoryBytes: Math.round(Number(value('MemoryGB')) * 1024) * 2 ** 20,
    maxDataDisks: Number(value('MaxDataDiskCount') ?? 0),
    hasLocalDisk: ['MaxResourceVolumeMB', 'NvmeDiskSizeInMiB'].some((key) => Number(value(key)) > 0),
    maxNics: Number(value('MaxNetworkInterfaces')) || undefined,
    generations: value('HyperVGenerations')?.split(','),
    takesPremium: value('PremiumIO') === 'True',
    obstacle: obstacles.find((each) => each !== false),
  };
}

async function fetchSizes(cloud: Cloud, location: string): Promise<VmSize[]> {
  const { resourceSkus, virtualMachineSizes } = await cloud.compute();
  const skus = await unlessRefused(
    all(resourceSkus.list({ filter: `location eq '${location}'` })),
    400,
    403,
    404,
  );
  const sizes = skus?.filter(({ resourceType }) => resourceType === 'virtualMachines').map(sizeOf);
  if (sizes?.length) return sizes;
  return (await all(virtualMachineSizes.list(location))).map(({ name = '', ...size }) => ({
    ...{ id: name, name },
    cpuCount: size.numberOfCores ?? 0,
    memoryBytes: (size.memoryInMB ?? 0) * 2 ** 20,
    maxDataDisks: size.maxDataDiskCount ?? 0,
    hasLocalDisk: (size.resourceDiskSizeInMB ?? 0) > 0,
  }));
}

function misfitOf(size: VmSize, { dataDisks, nics, generation, premium }: SizeNeeds): string | undefined {
  const { maxDataDisks, maxNics = nics, generations = [generation], takesPremium = true } = size;
  if (maxDataDisks < dataDisks) return `takes ${maxDataDisks} data disks, and ${dataDisks} are needed`;
  if (maxNics < nics) return `takes ${maxNics} NICs, and ${nics} are needed`;
  if (!generations.includes(generation)) return `does not run machines of generation ${generation.slice(1)}`;
  return premium && !takesPremium ? 'takes no premium disks' : size.obstacle;
}

/** Not those that burst, have GPUs, are for special work, or have processors turned off and billed all the same. */
const isOrdinary = ({ name }: VmSize): boolean => /^Standard_[ADEF]S?\d+(?![\d-])(?!.*Promo)/.test(name);

/** The catalogue of sizes, which runs to megabytes and is kept for a while. */
export class Sizes {
  private readonly known = new Map<string, Renewable<VmSize[]>>();

  constructor(private readonly cloud: Cloud) {}

  in(location: string, call: CallOptions): Promise<VmSize[]> {
    const obtain = async () => ({ value: await fetchSizes(this.cloud, location), lifetimeMs: 30 * 60_000 });
    const sizes = this.known.get(location) ?? renewable(obtain);
    this.known.set(location, sizes);
    return sizes.get(call);
  }

  /** The size that is wanted, or else the least that fits and has quota. Quotas that it exceeds are noted. */
  async choose(
    { location, wanted, option }: { location: string; wanted: string | undefined; option: string },
    needs: SizeNeeds,
    findings: Findings,
    call: CallOptions,
  ): Promise<VmSize> {
    const [sizes, quotas] = [await this.in(location, call), await this.quotasIn(location, call)];
    const hasQuota = ({ family = '', cpuCount }: VmSize): boolean => {
      const quota = quotas.get(family.toLowerCase());
      return !quota || quota.used + cpuCount <= quota.limit;
    };
    const fitting = sizes.filter((each) => !misfitOf(each, needs));
    const ordinary = fitting.filter(isOrdinary);
    const size = wanted
      ? pick(sizes, wanted, { noun: 'size', where: location, option })
      : [ordinary.filter(hasQuota), ordinary, fitting].map((some) => pickSize(some, needs)).find(Boolean);
    if (!size)
      throw new DroverError(
        'NOT_FOUND',
        `No size in ${location} has ${needs.cpuCount} CPUs, ${formatBytes(needs.memoryBytes)}, ${needs.dataDisks} data disks ` +
          `and ${needs.nics} NICs for generation ${needs.generation.slice(1)}. Name one in ${option}.`,
      );
    const misfit = misfitOf(size, needs);
    if (misfit)
      throw new DroverError(
        'INVALID_INPUT',
        `${option}: ${size.name} ${misfit}. Name another size, or none.`,
      );
    for (const name of ['cores', size.family ?? ''])
      findings.checkQuota(name, quotas.get(name.toLowerCase()), size.cpuCount);
    return size;
  }

  /** An account with a role on one resource group may not see them. */
  private async quotasIn(location: string, call: CallOptions): Promise<Map<string, Quota>> {
    const { usageOperations } = await this.cloud.compute();
    const usage = (await unlessRefused(all(usageOperations.list(location, sdk(call))), 400, 403, 404)) ?? [];
    return new Map(
      usage.map(({ name, limit, currentValue }) => [
        `${name.value}`.toLowerCase(),
        { limit, used: currentValue },
      ]),
    );
  }
}
