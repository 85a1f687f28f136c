import '../../../test/support/fence.js';
import { readdirSync, readFileSync } from 'node:fs';
import { azureSource, plugin } from '@drover/azure';
import { standaloneContext } from '@drover/core/toolkit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { GiB, MiB, noise, sharedData } from '../../../test/support/files.js';
import { idleMorpher } from '../../../test/support/replicas.js';
import { inCi } from '../../../test/support/rotation.js';
import { listen } from '../../../test/support/servers.js';
import { faultsIn } from '../../../test/support/strict-schema.js';
import { Cloud } from '../src/api/cloud.js';
import { Accounts } from '../src/blobs/accounts.js';
import { createDisk, sizeOf } from '../src/resources/disks.js';
import { exporting, importing, inBlobs } from './support/cloud.js';

const [specs, manuals] = [sharedData('specs/azure'), sharedData('reference')];
const textOf = (path) => readFileSync(path, 'utf8').replace(/^\ufeff/, '');
const load = (name, reviver?) => JSON.parse(textOf(`${specs}/${name}.json`), reviver);
const subscription_id = '00000000-0000-0000-0000-000000000000';
const credential = { getToken: async () => ({ token: 't', expiresOnTimestamp: Date.now() + 3_600_000 }) };
const connectionTo = (url) => ({
  ...{ subscription_id, poll_interval_seconds: 0.001 },
  custom_cloud_properties: {
    endpoints: { management_endpoint: url, active_directory: url, active_directory_resource_id: url },
  },
});

/** Everything that the simulator is asked and answers, over the ways of both providers. */
async function traffic() {
  const requests = [];
  for (const options of [{}, inBlobs, { disk_transfer_method: 'blob', storage_account_name: 'store' }]) {
    const { sim, replica, machine, migrate } = await importing(options, {
      morphers: [idleMorpher()],
      diskCount: 2,
    });
    await replica.sync();
    machine.disks[0].zero({ offset: 0, length: MiB });
    await migrate({ morph: true, start: false });
    await replica.remove();
    requests.push(...sim.requests);
  }
  for (const guest of [{}, { isUnmanaged: true }]) {
    const { sim, replica, disks } = await exporting({}, { guest });
    await replica.sync();
    disks[0].write(noise(2, 512), 0);
    await replica.cutover({ morph: false });
    requests.push(...sim.requests);
  }
  return requests;
}

/** Templates allow an expression wherever a value goes, and Swagger inherits fields. */
function plainSchemas(name) {
  const document = load(name, (_, value) => (value?.oneOf?.length === 2 ? value.oneOf[0] : value));
  const flatten = ({ allOf = [], ...own }) => {
    const parents = allOf.map(({ $ref }) => flatten(document.definitions[$ref.split('/').at(-1)] ?? {}));
    const properties = Object.assign({}, ...parents.map((each) => each.properties), own.properties);
    return allOf.length > 0 ? { ...own, type: 'object', properties } : own;
  };
  for (const [key, value] of Object.entries(document.definitions)) document.definitions[key] = flatten(value);
  return document;
}

function bodyFaults(requests) {
  const documents = ['disks-snapshots-2025-01-02', 'virtualmachines-2024-11-01', 'network-2024-05-01'].map(
    (name) => plainSchemas(`arm-schemas/${name}`),
  );
  const created = requests.filter(({ method, body }) => method === 'PUT' && body);
  const faults = created.flatMap(({ route, bytes }) => {
    const type = route.split('/')[1];
    const { resourceDefinitions, definitions } = documents.find((each) => each.resourceDefinitions[type]);
    return faultsIn(
      JSON.parse(bytes),
      { ...resourceDefinitions[type], required: ['location', 'properties'] },
      definitions,
      type,
    );
  });
  return { types: new Set(created.map(({ route }) => route)).size, faults };
}

function replyFaults(requests) {
  const { paths, definitions } = plainSchemas('swagger/compute-2021-11-01');
  // Azure documents this list as out of date, and takes other sizes.
  definitions.HardwareProfile.properties.vmSize = { type: 'string' };
  const patterns = Object.keys(paths).map((path) => [
    new RegExp(`^${path.replace(/\{\w+\}/g, '[^/]+')}$`, 'i'),
    paths[path],
  ]);
  return requests
    .filter(({ route, status }) => /virtualMachines|usages|versions|vmSizes/.test(route) && status < 300)
    .flatMap(({ method, url, status, reply, route }) => {
      const response = patterns.find(([pattern]) => pattern.test(url.pathname))?.[1][method.toLowerCase()]
        ?.responses[status];
      if (!response) return [`${route} has no status ${status}`];
      return reply ? faultsIn(JSON.parse(reply), response.schema, definitions, route) : [];
    });
}

function blobFaults(requests) {
  const { 'x-ms-paths': paths, parameters } = load('swagger/blob-storage-2021-10-04');
  const resolve = (each) => (each.$ref ? parameters[each.$ref.split('/').at(-1)] : each);
  const fits = ({ method, url, headers, status }, path) => {
    const operation = path[method.toLowerCase()];
    const known = [...(path.parameters ?? []), ...(operation?.parameters ?? [])]
      .map(resolve)
      .filter((each) => /query|header/.test(each.in));
    const given = new Map([
      ...url.searchParams,
      ...Object.entries(headers).filter(([name]) => /^(x-ms-|content-length)/.test(name)),
    ]);
    const isKnown = (name) =>
      /^(s[vrspi]|sig|content-length)$/.test(name) ||
      known.some((each) => name.startsWith(each.name.toLowerCase()));
    const isMet = ({ name, required, enum: values }, value = given.get(name.toLowerCase())) =>
      value ? (values?.includes(value) ?? true) : !required;
    return (
      operation?.responses[status] && [...given.keys()].every(isKnown) && known.every((each) => isMet(each))
    );
  };
  const calls = requests.filter(({ version, status }) => !version && status < 300);
  const strays = calls.filter((call) => !Object.values(paths).some((path) => fits(call, path)));
  return {
    kinds: new Set(calls.map(({ route }) => route)).size,
    faults: [...new Set(strays.map(({ route }) => route))],
  };
}

async function serving(answer) {
  const { url, close } = await listen((request, response) => {
    const { status = 200, headers = {}, body } = answer(request, url);
    response.writeHead(status, { ...headers, 'content-type': 'application/json' }).end(body);
  });
  onTestFinished(close);
  return url;
}

describe.skipIf(!specs)("Azure's own documents", () => {
  test('allow what we send, and what the simulator answers', inCi, async () => {
    const requests = await traffic();
    expect(bodyFaults(requests)).toEqual({ types: 7, faults: [] });
    expect([...new Set(replyFaults(requests))]).toEqual([]);
    expect(blobFaults(requests)).toEqual({ kinds: 10, faults: [] });
  });

  test.each([
    [
      'canOperateOnManagedDiskFromUpload',
      { diskState: 'ReadyToUpload', creationData: { uploadSizeBytes: 1000 * MiB + 512 } },
      0,
    ],
    ['canOperateOnEmptyManagedDisk', { diskState: 'Unattached' }, 100 * GiB],
  ])('the recording %s plays through the making of a disk', async (name, expected, sizeBytes) => {
    const records = load(`recorded/${name}`).networkCallRecords.slice(1);
    const url = await serving(({ method }, own) => {
      const { Method, Response } = JSON.parse(
        JSON.stringify(records.shift()).replaceAll('http://localhost:1234', own),
      );
      const headers = Object.entries(Response).filter(([key]) =>
        /^(location|azure-asyncoperation)$/i.test(key),
      );
      return {
        status: Method === method ? Number(Response.StatusCode) : 405,
        headers: Object.fromEntries(headers),
        body: Response.Body,
      };
    });
    const cloud = new Cloud({ connection: connectionTo(url), credential }, {}, '.');
    const context = standaloneContext({ deleteResource: async () => {} });
    const disk = await createDisk(
      cloud,
      { group: 'g', location: 'westcentralus' },
      { creationData: { createOption: 'Empty' } },
      context,
    );
    expect([disk, sizeOf(disk)]).toMatchObject([expected, sizeBytes]);
  });

  test("a machine is read from libcloud's replies", async () => {
    const files = readdirSync(`${specs}/libcloud`);
    const url = await serving(({ url: path }) => {
      const name = path.split('?')[0].split('/').slice(3).join('_').replace(/[.-]/g, '_');
      const file = files.find((each) => each.toLowerCase() === `${name}.json`.toLowerCase());
      return file
        ? { body: textOf(`${specs}/libcloud/${file}`).replace(/"nextLink"/, '"ignored"') }
        : { status: 404 };
    });
    expect(
      await azureSource({ connection: connectionTo(url), credential }).getVm('test-node-1'),
    ).toMatchObject({
      ...{
        cpuCount: 1,
        memoryBytes: 1792 * MiB,
        powerState: 'running',
        os: { family: 'linux', name: 'CentOS 7.3' },
      },
      disks: [{ id: 'test-node-disk-1', backend: 'Standard_LRS', boot: true }],
      nics: [{ id: 'test-node-1-nic' }],
    });
  });
});

test('storage_endpoint gives the URL of an account that states none', () => {
  const connection = connectionTo('https://127.0.0.1');
  connection.custom_cloud_properties.suffixes = { storage_endpoint: 'stack.test' };
  expect(new Accounts(new Cloud({ connection, credential }, {}, '.')).urlOf({ name: 'a' })).toBe(
    'https://a.blob.stack.test/',
  );
});

describe.skipIf(!manuals)("the examples in Coriolis's manuals", () => {
  const linesOf = (number) =>
    textOf(`${manuals}/${readdirSync(manuals).find((name) => name.startsWith(number))}`).split('\n');
  const json = (number) =>
    JSON.parse(
      linesOf(number)
        .find((line) => line.startsWith('{ '))
        .replace(/\/\/ [^"]*| \|$/g, ''),
    );
  const ini = (index) => {
    const line = linesOf('007').filter((each) => each.startsWith('[azure_migration_provider]'))[index];
    return Object.fromEntries(
      [...line.matchAll(/ ([a-z][a-z0-9_]+) = (.*?)(?= #| \|| \w+_\w+ = )/g)].map((match) => match.slice(1)),
    );
  };

  test.each([
    ['source', () => json('006'), 6, { export_worker_image: { sku: '16.04.0-LTS' } }],
    [
      'source',
      () => ini(0),
      7,
      {
        location: 'westus',
        arm_compute_api_version: '2016-03-30',
        export_worker_image: { sku: '18.04-LTS' },
      },
    ],
    [
      'target',
      () => json('007'),
      11,
      { storage_mappings: { default: 'Standard_LRS' }, preserve_nic_ips: false },
    ],
    [
      'target',
      () => ini(1),
      16,
      { vm_size: 'Standard_A1', worker_size: 'Standard_D1', preserve_nic_ips: true },
    ],
  ])('load as %s options (%#)', (role, read, keyCount, understood) => {
    const options = read();
    expect(Object.keys(options)).toHaveLength(keyCount);
    expect(plugin[role].options.parse(options)).toMatchObject(understood);
    expect(
      plugin[role].create({
        connection: { ...connectionTo('https://127.0.0.1'), use_azure_cli: true },
        options,
      }).name,
    ).toBe('azure');
  });
});
