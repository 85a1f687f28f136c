import { SaxesParser } from 'saxes';
import { DroverError, isDroverError } from '../errors.js';
import { decodeText } from '../toolkit/text.js';

/** An element. Writers disagree on prefixes and letter case, so names are local and in lower case. */
export class XmlElement {
  readonly children: XmlElement[] = [];
  content = '';

  constructor(
    readonly name: string,
    private readonly attributes: ReadonlyMap<string, string>,
  ) {}

  attribute(name: string): string | undefined {
    return this.attributes.get(name.toLowerCase());
  }

  all(...names: string[]): XmlElement[] {
    const wanted = names.map((name) => name.toLowerCase());
    return this.children.filter((child) => wanted.includes(child.name));
  }

  first(name: string): XmlElement | undefined {
    const wanted = name.toLowerCase();
    return this.children.find((child) => child.name === wanted);
  }

  /** The trimmed text of the element {@link at} that path, unless it is empty. */
  text(path: string): string | undefined {
    return this.at(path)?.content.trim() || undefined;
  }

  /** The first element down a path of names with dots between them, such as `cpu.topology`. */
  at(path: string): XmlElement | undefined {
    return path.split('.').reduce<XmlElement | undefined>((element, name) => element?.first(name), this);
  }

  /** All the elements of that name at any depth, in document order. */
  find(name: string): XmlElement[] {
    return this.children.flatMap((child) => (child.name === name.toLowerCase() ? [child] : child.find(name)));
  }
}

const maxDepth = 100;

const localName = (name: string): string => name.slice(name.indexOf(':') + 1).toLowerCase();

/** A start tag as it is written, prefixes and all. */
export interface XmlTag {
  name: string;
  attributes: Record<string, string>;
}

/** Options of {@link parseXml}. */
export interface ParseOptions {
  /** Evens out a format's dialects. Of two attributes with one local name, the first counts. */
  adjust?(tag: XmlTag): XmlTag;
  /** Default 200,000. */
  maxElements?: number;
}

function elementOf({ name: tagName, attributes }: XmlTag): XmlElement {
  const local = new Map<string, string>();
  for (const [name, value] of Object.entries(attributes))
    if (!name.startsWith('xmlns') && !local.has(localName(name))) local.set(localName(name), value);
  return new XmlElement(localName(tagName), local);
}

/**
 * Parses a document and gives its root. It never expands a declared entity, and so never reads another file.
 *
 * @param name Names the document in errors.
 * @throws `INVALID_INPUT` if it is not well-formed, or has over 100 levels or too many elements.
 */
export function parseXml(
  bytes: Buffer,
  name: string,
  { adjust = (tag) => tag, maxElements = 200_000 }: ParseOptions = {},
): XmlElement {
  const encoding = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)/.exec(bytes.toString('latin1', 0, 256))?.[1];
  const document = new XmlElement('', new Map());
  const open = [document];
  let count = 0;
  const parser = new SaxesParser();
  const addText = (text: string): void => {
    const element = open.at(-1);
    if (element) element.content += text;
  };
  parser.on('opentag', (tag) => {
    if (open.length > maxDepth || ++count > maxElements) {
      const limits = `${maxDepth} levels or ${maxElements} elements`;
      throw new DroverError(
        'INVALID_INPUT',
        `${name} has over ${limits}, more than any descriptor. Check that it is one.`,
      );
    }
    const element = elementOf(adjust(tag));
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => void open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  try {
    // Some exporters pad the descriptor with zero bytes, and editors leave an end-of-file character.
    const text = decodeText(bytes, name, encoding);
    parser.write(text.slice(text.search(/\S|$/), text.lastIndexOf('>') + 1)).close();
  } catch (cause) {
    if (isDroverError(cause) || !(cause instanceof Error)) throw cause;
    throw new DroverError(
      'INVALID_INPUT',
      `${name} is not well-formed XML (${cause.message}). Repair it or export again.`,
      { cause },
    );
  }
  return document.children[0] ?? document;
}
