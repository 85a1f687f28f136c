import { type CallOptions, DroverError, type Vm } from '@drover/core';
import { Findings, findVm } from '@drover/core/toolkit';
import type { Cluster } from '../api/cluster.js';
import {
  type Claim,
  claimNameOf,
  type Instance,
  type InstanceSpec,
  isAlive,
  type Machine,
} from '../api/objects.js';
import { describeMachine, type Parts } from './describe.js';

export interface Found extends Parts {
  vm: Vm;
}

const byName = <T extends { metadata: { name: string } }>(things: T[]): Map<string, T> =>
  new Map(things.map((thing) => [thing.metadata.name, thing]));

/** The machines of one namespace. */
export class Inventory {
  /** By uid, which the server cannot look up. */
  private readonly names = new Map<string, string>();

  constructor(private readonly cluster: Cluster) {}

  async *list(call: CallOptions): AsyncGenerator<Vm> {
    const instances = byName(await this.cluster.list('instance', call));
    const claims = byName(await this.cluster.list('claim', call));
    for await (const page of this.cluster.pages('machine', call))
      for (const machine of page) {
        const [found, findings] = [instances.get(machine.metadata.name), new Findings()];
        const instance = isAlive(found) ? found : undefined;
        const spec =
          (await findings.attempt(this.specOf(machine, instance, call))) ?? machine.spec.template.spec;
        const vm = describeMachine({ machine, instance, spec, claims });
        this.names.set(vm.id, vm.name);
        yield { ...vm, concerns: [...vm.concerns, ...findings.concerns] };
      }
  }

  /** By uid, by name, or by namespace and name. */
  async machine(text: string, call: CallOptions): Promise<Machine> {
    const { cluster } = this;
    const [known, prefix] = [this.names.get(text), `${cluster.namespace}/`];
    const wanted = text.startsWith(prefix) ? text.slice(prefix.length) : text;
    let machine = await cluster.find('machine', known ?? wanted, call);
    if (!machine || (known && machine.metadata.uid !== text)) {
      if (!(await cluster.versionOf('machine', call)))
        throw new DroverError(
          'UNSUPPORTED',
          `KubeVirt is not installed at ${cluster.endpoint}. Check the context.`,
        );
      const all = (await cluster.list('machine', call)).map((each) => ({
        id: each.metadata.uid ?? '',
        name: each.metadata.name,
        each,
      }));
      machine = findVm(all, wanted, cluster.endpoint).each;
    }
    this.names.set(machine.metadata.uid ?? '', machine.metadata.name);
    return machine;
  }

  async get(text: string, { signal }: CallOptions): Promise<Found> {
    const call = { signal };
    const machine = await this.machine(text, call);
    const found = await this.cluster.find('instance', machine.metadata.name, call);
    const instance = isAlive(found) ? found : undefined;
    const spec = await this.specOf(machine, instance, call);
    const claims: Claim[] = [];
    for (const name of new Set(spec.volumes?.flatMap((volume) => claimNameOf(volume) ?? [])))
      claims.push(...[(await this.cluster.find('claim', name, call)) ?? []].flat());
    const parts = { machine, instance, spec, claims: byName(claims) };
    return { ...parts, vm: describeMachine(parts) };
  }

  private async specOf(
    machine: Machine,
    instance: Instance | undefined,
    call: CallOptions,
  ): Promise<InstanceSpec> {
    if (instance) return instance.spec;
    if (!machine.spec.instancetype && !machine.spec.preference) return machine.spec.template.spec;
    const path = this.cluster.actionPath('machine', machine.metadata.name, 'expand-spec');
    return (await this.cluster.session.json<Machine>(path, call)).spec.template.spec;
  }
}
