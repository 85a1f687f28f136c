import type { Choice, Choices } from '@drover/core';
import type { Directory } from './plan/directory.js';
import { attachmentTypes } from './plan/disks.js';
import { GiB, isArm } from './plan/shapes.js';

const choiceOf = ({ id, name }: Choice, description?: string): Choice => ({
  id,
  name,
  ...(description && { description }),
});

/** Until a compartment is chosen, only compartments and availability domains can be listed. */
export async function listChoices(directory: Directory): Promise<Partial<Choices>> {
  const [compartments, domains] = [await directory.compartments(), await directory.domains()];
  const storage = attachmentTypes.map((id) => ({ id, name: id }));
  const options = { compartment: compartments, vcn_compartment: compartments, availability_domain: domains };
  if (!directory.options.compartment) return { storage, options };
  const place = await directory.place(directory.options.availability_domain ? undefined : domains[0]?.name);
  const networks = (await directory.subnets()).map((each) =>
    choiceOf(each, `${each.cidrBlock}, ${each.prohibitPublicIpOnVnic ? 'private' : 'public'}`),
  );
  const groups = (await directory.securityGroups()).map((each) => choiceOf(each));
  return {
    storage,
    networks,
    images: (await directory.images()).map((each) =>
      choiceOf(each, `${each.operatingSystem} ${each.operatingSystemVersion}`),
    ),
    sizes: (await directory.shapes(place))
      .filter((shape) => !isArm(shape))
      .map(({ shape, ocpus = 0, memoryInGBs = 0, isFlexible, ocpuOptions, memoryOptions }) => ({
        ...choiceOf({ id: shape, name: shape }, isFlexible ? 'flexible, up to this size' : undefined),
        cpuCount: (ocpuOptions?.max ?? ocpus) * 2,
        memoryBytes: (memoryOptions?.maxInGBs ?? memoryInGBs) * GiB,
      })),
    options: { ...options, migr_subnet_id: networks, security_groups: groups, migr_security_groups: groups },
  };
}
