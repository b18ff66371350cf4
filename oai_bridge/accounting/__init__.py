"""What each layout costs on the wire, counted on real encodings: `oai-bridge bytes`."""
