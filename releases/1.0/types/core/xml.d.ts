/** An element. Writers disagree on prefixes and letter case, so names are local and in lower case. */
declare class XmlElement {
    readonly name: string;
    private readonly attributes;
    readonly children: XmlElement[];
    content: string;
    constructor(name: string, attributes: ReadonlyMap<string, string>);
    attribute(name: string): string | undefined;
    all(...names: string[]): XmlElement[];
    first(name: string): XmlElement | undefined;
    /** The trimmed text of the element {@link at} that path, unless it is empty. */
    text(path: string): string | undefined;
    /** The first element down a path of names with dots between them, such as `cpu.topology`. */
    at(path: string): XmlElement | undefined;
    /** All the elements of that name at any depth, in document order. */
    find(name: string): XmlElement[];
}
/** A start tag as it is written, prefixes and all. */
interface XmlTag {
    name: string;
    attributes: Record<string, string>;
}
/** Options of {@link parseXml}. */
interface ParseOptions {
    /** Evens out a format's dialects. Of two attributes with one local name, the first counts. */
    adjust?(tag: XmlTag): XmlTag;
    /** Default 200,000. */
    maxElements?: number;
}
/**
 * Parses a document and gives its root. It never expands a declared entity, and so never reads another file.
 *
 * @param name Names the document in errors.
 * @throws `INVALID_INPUT` if it is not well-formed, or has over 100 levels or too many elements.
 */
declare function parseXml(bytes: Buffer, name: string, { adjust, maxElements }?: ParseOptions): XmlElement;

/** Written XML, a line each. */
type XmlLines = string[];
/** Writes an element, with its attributes and text escaped. Children that are `false` are left out. */
declare function element(name: string, attributes?: Record<string, string | number>, content?: string | number | (XmlLines | false)[]): XmlLines;

export { XmlElement, element, parseXml };
export type { ParseOptions, XmlLines, XmlTag };
