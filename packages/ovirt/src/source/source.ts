import type { CallContext, CallOptions, Choice, Choices, ExportProvider } from '@drover/core';
import { pollIntervalMs, urlPath } from '@drover/core/http';
import { parseDocument, type RunningGuest, shutDown } from '@drover/core/toolkit';
import { Directory } from '../api/directory.js';
import { Engine } from '../api/engine.js';
import { startVm, stopVm } from '../api/power.js';
import { type OvirtConnection, resolveConnection } from '../connection.js';
import { Routes } from '../imageio/ticket.js';
import { endOpenBackups } from '../resources/backups.js';
import { deleteResource } from '../resources/delete-resource.js';
import { capture, type SourceSetup } from './capture.js';
import { checkSource } from './check.js';
import { connect } from './connect.js';
import { Inventory } from './inventory.js';
import { type OvirtSourceOptions, sourceOptionsSchema } from './options.js';

/** The documents of {@link ovirtSource}. */
export interface OvirtSourceConfig {
  connection: OvirtConnection;
  options?: OvirtSourceOptions;
}

async function listChoices(engine: Engine, call: CallOptions = {}): Promise<Partial<Choices>> {
  // Maps go by name, which several data centers may share.
  const namesIn = async (path: string): Promise<Choice[]> => {
    const names = (await new Directory(engine, call).all(path)).map(({ name }) => name);
    return [...new Set(names)].map((name) => ({ id: name, name }));
  };
  return { networks: await namesIn('/networks'), storage: await namesIn('/storagedomains') };
}

async function shutdown({ engine, options }: SourceSetup, id: string, context: CallContext): Promise<void> {
  const path = urlPath`/vms/${id}`;
  const vm = await engine.get(path, context);
  const name = vm.text('name') ?? id;
  const guest: RunningGuest = {
    name,
    intervalMs: pollIntervalMs(engine.connection),
    async ask() {
      if (vm.text('status') !== 'powering_down')
        await engine.begin(`${path}/shutdown`, { action: `Shutting down ${name}`, signal: context.signal });
      return undefined;
    },
    isOff: async () => (await engine.get(path, context)).text('status') === 'down',
    cutPower: () => stopVm(engine, id, context),
  };
  if (vm.text('status') !== 'down') await shutDown(guest, options, context);
}

async function start(engine: Engine, id: string, context: CallContext): Promise<void> {
  const isOff = (await engine.get(urlPath`/vms/${id}`, context)).text('status') === 'down';
  // If that fails the engine may still allow the start, or else says why not.
  if (isOff) await endOpenBackups(engine, id, context).catch(() => undefined);
  await startVm(engine, id, context);
}

export function createSource(
  config: { connection: unknown; options?: unknown },
  baseFolder = '.',
): ExportProvider {
  const options = parseDocument(sourceOptionsSchema, config.options ?? {}, 'ovirt options');
  const engine = new Engine(resolveConnection(config.connection, baseFolder));
  const [setup, routes] = [{ engine, options }, new Routes(engine)];
  return {
    contractVersion: 1,
    name: 'ovirt',
    endpoint: engine.connection.url,
    secrets: () => engine.secrets(),
    close: () => engine.close(),
    listChoices: (call) => listChoices(engine, call),
    listVms: (call = {}) => new Inventory(engine, options, call).list(),
    getVm: async (idOrName, call = {}) => (await new Inventory(engine, options, call).get(idOrName)).vm,
    check: (vm, context) => checkSource(setup, vm, context),
    createSnapshot: (request, context) => capture(setup, request, context),
    connect: (snapshot, context) => connect(engine, routes, snapshot, context),
    deleteResource: (resource, context) => deleteResource(engine, resource, context),
    power: {
      shutdown: (id, context) => shutdown(setup, id, context),
      start: (id, context) => start(engine, id, context),
    },
  };
}

/**
 * Reads the machines of an oVirt, RHV or OLVM engine.
 *
 * @throws `INVALID_INPUT` for a wrong document. It contacts nothing.
 */
export function ovirtSource(config: OvirtSourceConfig): ExportProvider {
  return createSource(config);
}
