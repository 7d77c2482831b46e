function refuses(identifier, words, f)
%REFUSES Assert that F raises this identifier, with these words in its message.
try
    f();
catch caught
    assert(strcmp(caught.identifier, identifier) && ~isempty(strfind(caught.message, words)), ...
        'got %s: %s', caught.identifier, caught.message);
    return
end
error('nothing was raised for "%s"', words);
end
