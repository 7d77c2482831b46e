function warn(report, is_returned)
%WARN Show the warnings of a report that the caller has not asked for.
if ~is_returned
    cellfun(@(text) warning('kronreg:report', '%s', text), report.warnings);
end
end
