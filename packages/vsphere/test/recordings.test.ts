import { readdirSync, readFileSync } from 'node:fs';
import { vmSchema } from '@drover/core';
import { describe, expect, test } from 'vitest';
import { GiB, MiB, sharedData } from '../../../test/support/files.js';
import { Managed } from '../src/api/properties.js';
import { readEnvelope, throwFault } from '../src/api/soap.js';
import { managerOf } from '../src/api/vim.js';
import { readMachine } from '../src/inventory/machine.js';
import { Places, pathInDatastore } from '../src/inventory/places.js';
import { envelope, write } from './support/simulator/wire.js';

const specs = sharedData('specs/vsphere');
const textOf = (name) => readFileSync(`${specs}/${name}`, 'utf8');
const read = (text) =>
  readEnvelope(Buffer.from(text.includes('Envelope') ? text : envelope(text.replace(/<\?xml.*?\?>/, ''))));
const filesIn = (folder, pattern) =>
  readdirSync(`${specs}/${folder}`, { recursive: true })
    .filter((name) => pattern.test(name))
    .sort();

/** pyVmomi fetches one property at a time. Put together, they are what the property collector gives. */
function fetched(folder, type, id) {
  const properties = filesIn(`recorded-pyvmomi/${folder}`, /Fetch-.*response/).map((name) => {
    const value = /<returnval(.*)<\/returnval>/s.exec(textOf(`recorded-pyvmomi/${folder}/${name}`))?.[1];
    return value ? `<propSet><name>${/Fetch-(\w+)/.exec(name)[1]}</name><val${value}</val></propSet>` : '';
  });
  return new Managed(read(`<objects><obj type="${type}">${id}</obj>${properties.join('')}</objects>`));
}

describe.skipIf(!specs)('recorded replies', () => {
  test('each is read, and only those that are faults are taken for one', () => {
    const names = [
      ...filesIn('.', /^recorded.*(?<!GET)\.response\.xml$/),
      ...filesIn('.', /^govmomi\/[^/]*\.xml$/),
    ];
    const faults = names.flatMap((name) => {
      const response = read(textOf(name));
      expect(response.name).toMatch(/response$|^fault$/);
      if (/\d-RetrieveServiceContent/.test(name))
        expect(managerOf({ content: response.first('returnval') }, 'rootFolder').type).toBe('Folder');
      try {
        throwFault('It', response);
        return [];
      } catch ({ type, code }) {
        return `${name.split('/').at(-1)} ${type} ${code}`;
      }
    });
    expect(names.length).toBeGreaterThan(130);
    expect(faults).toEqual([
      '001-Login.response.xml InvalidLogin AUTH_FAILED',
      'not_authenticated_fault.xml NotAuthenticated AUTH_FAILED',
    ]);
  });

  test('a machine, datastore and network of vCenter 8', () => {
    const places = new Places();
    places.add(fetched('datastore_explode', 'Datastore', 'datastore-17'));
    places.add(fetched('network_explode', 'Network', 'network-1'));
    const machine = readMachine(fetched('vm_explode_default', 'VirtualMachine', 'vm-1'), places);
    expect(machine).toMatchObject({
      host: { id: 'host-16' },
      hasRunningTools: true,
      snapshots: [],
      isTemplate: false,
    });
    expect(vmSchema.parse(machine.vm)).toMatchObject({
      id: '50201f05-b37c-db69-fda5-fb077e87af04',
      uuid: '4220824e-c2eb-ed46-47db-8e5746f5bde4',
      ...{ cpuCount: 1, memoryBytes: 128 * MiB, powerState: 'running', nics: [], concerns: [] },
      os: { family: 'linux', name: 'VMware Photon OS (64-bit)' },
      disks: [{ id: '2000', bus: 'scsi', sizeBytes: 2 * GiB }],
    });
    const [{ files, datastore }] = machine.disks;
    expect(pathInDatastore(files[0], datastore)).toMatch(/^3b307865-[\w-]+\/vCLS-[\w-]+\.vmdk$/);
    expect([datastore.type, places.networks.get('network-1')]).toEqual([
      expect.stringMatching(/^(VMFS|NFS|VSAN)$/),
      'VM Network',
    ]);
  });

  test('the 64 machines of vCenter 5.5, with their networks and datastores', () => {
    const objects = filesIn('recorded-manageiq', /WaitForUpdatesEx.response/).flatMap((name) =>
      // An update has the same parts as a property.
      read(textOf(`recorded-manageiq/${name}`).replaceAll('changeSet>', 'propSet>'))
        .find('objectSet')
        .map((each) => new Managed(each)),
    );
    const places = new Places();
    for (const each of objects) if (/Datastore|Network|Portgroup/.test(each.ref.type)) places.add(each);
    const vms = objects
      .filter(({ ref }) => ref.type === 'VirtualMachine')
      .map((each) => vmSchema.parse(readMachine(each, places).vm));
    expect(new Set(vms.map(({ id }) => id)).size).toBe(64);
    for (const vm of vms)
      expect(vm).toMatchObject({
        ...{
          name: expect.stringMatching(/^DC\d_C\d_RP\d_VM\d+$/),
          firmware: 'unknown',
          os: { family: 'windows' },
          concerns: [],
        },
        disks: [{ bus: 'scsi', sizeBytes: 512 * MiB, backend: 'GlobalDS_0' }],
        nics: [
          {
            model: 'e1000',
            network: expect.stringMatching(/^DC\d_DVPG\d$/),
            mac: expect.stringMatching(/^00:50:56:/),
          },
        ],
      });
  });

  test("govmomi's hosts and properties", () => {
    const objectsOf = (name) =>
      read(textOf(`govmomi/${name}.xml`))
        .all('returnval')
        .map((each) => new Managed(each));
    expect(objectsOf('hostsystem_list_name_property').map(({ name }) => name)).toEqual([
      'host-01.example.com',
      'host-02.example.com',
    ]);
    expect(
      objectsOf('cluster_host_property')[0]
        .list('host')
        .map((each) => each.attribute('type')),
    ).toContain('HostSystem');
    expect(objectsOf('nested_property')[0].text('config.name')).toBe('kubernetes-master');
    expect(objectsOf('pointer_property')[0].text('config.bootOptions.bootRetryDelay')).toBe('10000');
  });

  test("govmomi's samples of the JSON protocol, written as SOAP", () => {
    const json = (name) => JSON.parse(textOf(`govmomi/${name}.json`), (_, value) => value ?? undefined);
    const [folder] = read(write('returnval', json('retrieveResult')))
      .all('objects')
      .map((each) => new Managed(each));
    expect([folder.ref, folder.name]).toEqual([{ type: 'Folder', id: 'group-d1' }, 'Datacenters']);
    const machine = `<objects><obj type="VirtualMachine">vm-1</obj><propSet><name>config</name>${write('val', json('vminfo'))}</propSet></objects>`;
    expect(readMachine(new Managed(read(machine)), new Places()).vm).toMatchObject({
      firmware: 'bios',
      concerns: [],
      disks: [{ id: '2000', bus: 'scsi' }],
      nics: [{ id: '4000', model: 'vmxnet3', network: 'VM Network' }],
    });
  });
});
